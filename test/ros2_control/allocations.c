/* Preloaded into the manager. After SIGUSR1, it names each function of ours under which memory is taken or freed. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <execinfo.h>
#include <link.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>

void *__libc_malloc(size_t size);
void __libc_free(void *memory);

static volatile sig_atomic_t is_on;
static __thread int is_busy __attribute__((tls_model("initial-exec")));

static void turn_on(int number) { is_on = number; }

__attribute__((constructor)) static void begin(void) {
    if (!strcmp(program_invocation_short_name, "ros2_control_node")) signal(SIGUSR1, turn_on);
}

static void report(void) {
    void *frames[64];
    Dl_info found;
    struct dl_find_object owner;
    if (!is_on || is_busy) return;
    is_busy = 1;
    for (int i = 0, count = backtrace(frames, 64); i < count; i++) {
        if (_dl_find_object(frames[i], &owner) || !strstr(owner.dlfo_link_map->l_name, "pilot_controller")) continue;
        if (dladdr(frames[i], &found) && found.dli_sname && !strncmp(found.dli_sname, "_ZN9dampc_ros", 13))
            fprintf(stderr, "memory under %s\n", found.dli_sname);
    }
    is_busy = 0;
}

void *malloc(size_t size) { return report(), __libc_malloc(size); }

void free(void *memory) { report(), __libc_free(memory); }
