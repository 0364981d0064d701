/* Repeats recorded calls of the runtime, with each array in an allocation of its own, so that a sanitizer sees its ends.
 *
 * The input is doubles: the block's length; then for each call the number of entries that the host has changed, each
 * one's place and value, the function's number, and three arguments. The output is each result, and then the block.
 * The test defines PART, LIST and CALLS.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "runtime.h"

static int next(double *value) { return fread(value, sizeof *value, 1, stdin) == 1; }

static double called(PART *part, int function, const double *a) {
    switch (function) { CALLS }
    return 0;
}

#define CONSTANT(name, value) enum { name = value };
#define OPERATION(name, result)
#include "constants.def"
#define COUNT(name)
#define NUMBER(name)
#define INDICES ARRAY

static double apart(PART *part, int function, const double *arguments) {
    char *at = (char *)(part + 1);
#define SIZE(name) const int64_t name = part->name;
#define ARRAY(name, shape) part->name = memcpy(malloc(8 * (shape)), at, 8 * (shape)), at += 8 * (shape);
#include LIST
    double result = called(part, function, arguments);
    at = (char *)(part + 1);
#undef SIZE
#undef ARRAY
#define SIZE(name) (void)name;
#define ARRAY(name, shape) memcpy(at, part->name, 8 * (shape)), at += 8 * (shape), free(part->name);
#include LIST
    return result;
}

int main(void) {
    double length, changes, place, call[4];
    if (!next(&length)) return 1;
    double *block = calloc((size_t)length, sizeof *block);
    while (next(&changes)) {
        while (changes-- > 0 && next(&place)) next(block + (size_t)place);
        for (int i = 0; i < 4; i++) next(call + i);
        double result = apart((PART *)block, (int)call[0], call + 1);
        fwrite(&result, sizeof result, 1, stdout);
    }
    fwrite(block, sizeof *block, (size_t)length, stdout);
    free(block);
    return 0;
}
