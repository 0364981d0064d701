/* The hand-over of a policy, its law at each sample, and its course when there are no readings. */
#include "inside.h"

static const double HALF_A_TURN = 3.141592653589793;

static int64_t row_size(const DampcFollower *f) { return 2 * (f->inputs + f->states); }

static int64_t before_rows(const DampcFollower *f) { return HEAD + 2 * (f->inputs + f->states + f->past); }

static double *policy(const DampcFollower *f, int is_in_force) {
    return f->policies + (f->in_force == is_in_force) * f->room;
}

static const double *row_at(const DampcFollower *f, double age) {
    const double *own = policy(f, 1);
    return own + before_rows(f) + (int64_t)clip(age, 0, fmax(own[ROWS] - 1, 0)) * row_size(f);
}

double dampc_adler32(const double *numbers, int64_t count) {
    uint64_t sum = 1, sums = 0;
    EACH(i, 8 * count) sums += sum += ((const unsigned char *)numbers)[i];
    return (double)(sums % 65521 << 16 | sum % 65521);
}

static int is_whole(const DampcFollower *f, int64_t length) {
    const double *given = f->given;
    if (length < HEAD || length > f->room || given[CHECKSUM] != dampc_adler32(given + 1, length - 1)) return 0;
    EACH(i, length) {
        if (!isfinite(given[i])) return 0;
    }
    return 1;
}

int64_t dampc_hand_over(DampcFollower *f, int64_t length) {
    const double *given = f->given, rows = given[ROWS];
    if (!is_whole(f, length)) return DAMAGED;
    if (given[RIG] != (double)f->rig) return FOR_ANOTHER_RIG;
    if (rows < 1 || rows != floor(rows) || length != before_rows(f) + rows * row_size(f)) return DAMAGED;
    if (given[SERIAL] <= f->newest) return REPEATED;
    if (given[FIRST] <= (double)f->index) return LATE;
    if (given[FOLLOWS] && given[FOLLOWS] != policy(f, 1)[SERIAL]) return AFTER_ANOTHER_POLICY;
    copy(policy(f, 0), given, length);
    f->newest = given[SERIAL], f->is_waiting = 1;
    return ACCEPTED;
}

static void remember(DampcFollower *f) {
    int64_t size = f->states + f->past + f->inputs;
    double later[WIDEST];
    EACH(i, f->past) later[i] = dot(f->remembering + i * size, f->point, size);
    copy(f->point + f->states, later, f->past);
}

static void move_on_to(DampcFollower *f, int64_t index) {
    int64_t missed = index - f->index - f->is_answered;
    if (missed) f->unbroken_since = index, f->is_proved = 0;
    copy(f->point + f->states + f->past, f->last_input, f->inputs);
    EACH(sample, missed < LONGEST_GAP ? missed : LONGEST_GAP) remember(f);
    f->index = index, f->is_answered = 0;
}

static int is_within(const double *point, const double *least_then_most, int64_t count) {
    EACH(i, count) {
        if (!(least_then_most[i] <= point[i] && point[i] <= least_then_most[count + i])) return 0;
    }
    return 1;
}

static void take_up_what_is_due(DampcFollower *f) {
    const double *waiting = policy(f, 0);
    if (f->is_waiting && waiting[FIRST] == (double)f->index) {
        int may_enter = is_within(f->point, waiting + HEAD + 2 * f->inputs, f->states + f->past);
        if (may_enter || !f->is_proved) {
            f->is_proved = may_enter && waiting[SINCE] >= (double)f->unbroken_since;
            f->in_force = !f->in_force;
        }
    }
    f->is_waiting &= waiting[FIRST] > (double)f->index;
}

static double allowed(const DampcFollower *f, int64_t input, double wanted) {
    const double *limits = policy(f, 1) + HEAD, last = f->last_input[input], change = f->largest_change[input];
    return clip(clip(wanted, limits[input], limits[f->inputs + input]), last - change, last + change);
}

static void give(DampcFollower *f, int64_t input, double value) {
    int64_t place = f->states + f->past + input;
    f->point[place] = value, f->command[input] = f->center[place] + f->scale[place] * value;
}

int64_t dampc_answer(DampcFollower *f, int64_t index) {
    int64_t n = f->states, m = f->inputs, whole = n + f->past;
    if (index != f->index) move_on_to(f, index);
    EACH(i, n) f->point[i] = scaled(f->state[i], f->center[i], f->scale[i]);
    take_up_what_is_due(f);
    const double *row = row_at(f, (double)index - policy(f, 1)[FIRST]), *lower = row + 2 * m, *upper = lower + n;
    int is_inside = is_within(f->point, lower, n);
    f->is_proved &= is_inside;
    EACH(i, n) {
        if (isnan(f->point[i])) f->point[i] = (lower[i] + upper[i]) / 2, f->unbroken_since = index + 1;
    }
    EACH(i, m) {
        double wanted = row[i] + dot(f->gain + i * whole, f->point, whole);
        give(f, i, allowed(f, i, wanted));
        if (f->point[whole + i] != wanted) f->is_proved = 0, f->unbroken_since = index + 1;
    }
    return f->is_proved * PROVED | is_inside * INSIDE;
}

void dampc_overrule(DampcFollower *f) {
    EACH(i, f->inputs) {
        int64_t place = f->states + f->past + i;
        f->last_input[i] = f->point[place] = scaled(f->command[i], f->center[place], f->scale[place]);
    }
    f->is_proved = 0, f->unbroken_since = f->index + 1 + f->is_answered;
}

int64_t dampc_answer_as_given(DampcFollower *f, int64_t index, double serial) {
    double given[WIDEST];
    copy(given, f->command, f->inputs);
    if (serial != f->newest && policy(f, 0)[FIRST] == (double)index) f->is_waiting = 0;
    int64_t standing = dampc_answer(f, index), is_same = policy(f, 1)[SERIAL] == serial;
    EACH(i, f->inputs) is_same &= fabs(f->command[i] - given[i]) <= 1e-9 * f->scale[f->states + f->past + i];
    if (is_same) return standing;
    copy(f->command, given, f->inputs);
    dampc_overrule(f);
    return (standing & INSIDE) | OVERRULED;
}

void dampc_sent(DampcFollower *f, double stamp) {
    int64_t size = f->states + f->past + f->inputs;
    double *noted = f->answers + f->answers_written++ % JOURNAL * (1 + size);
    noted[0] = stamp;
    copy(noted + 1, f->point, size);
    copy(f->last_input, f->point + size - f->inputs, f->inputs);
    remember(f);
    f->is_answered = 1, f->blind_time = (double)f->index + 1 - policy(f, 1)[FIRST];
    EACH(i, f->inputs) f->excess[i] = 0;
}

static double planned(const DampcFollower *f, int64_t input, double age) {
    double steered = fmax(policy(f, 1)[ROWS], (double)f->index + 1 - policy(f, 1)[FIRST]);
    double last = row_at(f, age)[f->inputs + input], eased = (floor(age) + 1 - steered) / f->easing;
    if (eased <= 0) return last;
    double share = f->at_once + (1 - f->at_once) * (1 - cos(HALF_A_TURN * fmin(eased, 1))) / 2;
    return last + share * (f->ending[input] - last);
}

void dampc_go_blind(DampcFollower *f, double age) {
    age = fmax(age, f->blind_time);
    for (double time = fmax(f->blind_time, age - LONGEST_AMENDED), until; time < age; time = until) {
        if ((until = fmin(floor(time) + 1, age)) == time) break;
        EACH(i, f->inputs) f->excess[i] += (f->last_input[i] - planned(f, i, time)) * (until - time);
    }
    EACH(i, f->inputs) {
        double amends = f->excess[i] / fmax(floor(age) + 1 - age, 0.5);
        give(f, i, f->last_input[i] = allowed(f, i, planned(f, i, age) - amends));
    }
    f->blind_time = age, f->is_proved = 0, f->unbroken_since = f->index + 2;
}
