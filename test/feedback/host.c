/* Hosts a pilot as the plug-in does, with each order in an allocation of its own, which is freed as early as may be.
 *
 * The input is doubles: the numbers of signals and inputs; then for each call whether it is an order, the time, a
 * length, and so many numbers. The output is the command after each cycle.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "runtime.h"

int main(void) {
    double sizes[2], call[3], *law = NULL;
    if (fread(sizes, sizeof sizes, 1, stdin) != 1) return 1;
    DampcPilot shape = {.signals = (int64_t)sizes[0], .inputs = (int64_t)sizes[1]};
    DampcPilot *p = calloc(1, (size_t)dampc_bind_pilot(&shape));
    *p = shape;
    dampc_bind_pilot(p);
    dampc_start(p, 1);
    while (fread(call, sizeof call, 1, stdin) == 1) {
        int64_t length = (int64_t)call[2];
        double *numbers = malloc(8 * (size_t)length);
        if (fread(numbers, 8, (size_t)length, stdin) != (size_t)length) return 1;
        if (!call[0]) {
            memcpy(p->given, numbers, 8 * (size_t)length);
            dampc_serve(p, call[1], call[1]);
            fwrite(p->command, 8, (size_t)p->inputs, stdout);
        } else if (!dampc_check_order(p, numbers, length) && !dampc_obey(p, numbers, length, call[1]) &&
                   (numbers[DAMPC_KIND] == DAMPC_ENGAGE || numbers[DAMPC_KIND] == DAMPC_STAND_BY)) {
            double *old = law;
            law = numbers, numbers = old;
        }
        free(numbers);
    }
    free(law);
    free(p);
    return 0;
}
