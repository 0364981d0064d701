/* The plant's motion with no unknown force: by matrices if it is linear, and otherwise by a tape of its equations. */
#include "inside.h"

#define CONSTANT(name, value)
#define OPERATION(name, result) name,
enum {
#include "constants.def"
};
#undef OPERATION

static void play(const DampcEstimator *e) {
    double *work = e->work, *results = work + e->slots;
    const int64_t *tape = e->tape;
    EACH(i, e->instructions) {
        const double a = work[tape[3 * i + 1]], b = work[tape[3 * i + 2]];
        switch (tape[3 * i]) {
#define OPERATION(name, result) \
    case name: results[i] = (result); break;
#include "constants.def"
        }
    }
}

static void by_tape(DampcEstimator *e, double *point, double seconds, int64_t guess, const double *rates) {
    int64_t size = e->plant + e->inputs;
    double count = fmax(ceil(seconds / e->longest_step - 1e-9), 1), *added = e->work + size + e->parameters;
    copy(e->work + size, e->guesses + guess * e->parameters, e->parameters);
    copy(added, rates, e->states);
    added[e->states] = seconds / count;
    EACH(step, count) {
        copy(e->work, point, size);
        play(e);
        EACH(i, e->plant) point[i] = e->work[e->results[i]];
    }
}

/* Goes this `share` of the way that one of the `flows` leads. */
static void flow(const DampcEstimator *e, double *point, int64_t level, double share, const double *rates) {
    int64_t size = e->plant + e->inputs, width = size + e->states;
    double later[WIDEST];
    EACH(i, e->plant) {
        const double *row = e->flows + (level * e->plant + i) * width;
        later[i] = dot(row, point, size) + dot(row + size, rates, e->states);
    }
    EACH(i, e->plant) point[i] = share * later[i] + (1 - share) * point[i];
}

void dampc_advance(DampcEstimator *e, double *point, double ticks, int64_t guess, const double *rates) {
    if (e->instructions) {
        by_tape(e, point, ticks * e->tick, guess, rates);
    } else if (e->is_discrete) {
        for (; ticks > 0; ticks -= TICKS) flow(e, point, 0, fmin(ticks / TICKS, 1), rates);
    } else {
        for (int64_t level = e->levels - 1; level >= 0; level--) {
            for (; ticks >= 1 << level; ticks -= 1 << level) flow(e, point, level, 1, rates);
        }
    }
}
