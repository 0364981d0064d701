/* What the runtime's own files share. */
#ifndef DAMPC_INSIDE_H
#define DAMPC_INSIDE_H
#include <math.h>
#include <string.h>

#include "runtime.h"

#define CONSTANT(name, value) enum { name = value };
#define OPERATION(name, result)
#include "constants.def"
#undef CONSTANT
#undef OPERATION

#define EACH(index, count) for (int64_t index = 0; index < (count); index++)

/* Unlike fmin and fmax, it passes a NaN on. */
static inline double clip(double value, double least, double most) {
    return value < least ? least : value > most ? most : value;
}

static inline void copy(double *to, const double *from, int64_t count) { memmove(to, from, count * sizeof *to); }

static inline int same_bits(const double *a, const double *b, int64_t count) { return !memcmp(a, b, count * sizeof *a); }

static inline double dot(const double *a, const double *b, int64_t count) {
    double sum = 0;
    EACH(i, count) sum += a[i] * b[i];
    return sum;
}

/* Absurd values are clipped, so that nothing overflows. */
static inline double scaled(double value, double center, double scale) {
    return clip((value - center) / scale, -1e12, 1e12);
}

double dampc_adler32(const double *numbers, int64_t count);

/* Moves the state of `point` on by so many ticks, for one row of `guesses`, and with `rates` added. */
void dampc_advance(DampcEstimator *e, double *point, double ticks, int64_t guess, const double *rates);

#endif
