/* The supervisor's orders, and each reading's way to its command and into the journal. */
#include "inside.h"

static const double OLDEST_ORDER = 1; /* seconds, from the last entry that it knew of */

static DampcEstimator *estimator(const DampcPilot *p) { return (DampcEstimator *)(intptr_t)p->estimator; }

static DampcFollower *follower(const DampcPilot *p) { return (DampcFollower *)(intptr_t)p->follower; }

static double *entry(const DampcPilot *p, int64_t number) {
    return p->journal + number % ENTRIES * (ENTRY + p->signals + p->inputs);
}

void dampc_start(DampcPilot *p, double session) {
    p->session = session, p->due = INFINITY, p->law = p->heard = 0;
    p->estimator = p->follower = p->is_engaged = p->is_ordered = 0;
    EACH(i, p->inputs) p->command[i] = p->safe[i] = NAN;
}

/* A law is a follower's block, an estimator's, and the places. */
static int binds(const DampcPilot *p, double *law, int64_t length) {
    DampcFollower *f = (DampcFollower *)law;
    int64_t first = 8 * length < (int64_t)sizeof *f ? 0 : dampc_bind_follower(f) / 8;
    if (!first || 8 * (length - first) < (int64_t)sizeof(DampcEstimator)) return 0;
    DampcEstimator *e = (DampcEstimator *)(law + first);
    int64_t both = first + dampc_bind_estimator(e) / 8;
    if (both == first || length != both + e->states) return 0;
    EACH(i, e->states) {
        if (!(law[both + i] < (double)p->signals)) return 0;
    }
    return e->states == f->states && e->inputs == p->inputs && f->inputs == p->inputs;
}

int64_t dampc_check_order(DampcPilot *p, double *order, int64_t length) {
    int64_t rest = length - ORDER - p->inputs;
    if (rest < 0 || order[CHECKSUM] != dampc_adler32(order + 1, length - 1)) return DAMAGED;
    double kind = order[KIND], *numbers = order + ORDER;
    if (kind == ENGAGE || kind == STAND_BY) return binds(p, numbers + p->inputs, rest) ? ACCEPTED : FOR_ANOTHER_RIG;
    if (kind != POLICY && rest != (kind == COMMAND) * p->inputs) return FOR_ANOTHER_RIG;
    EACH(i, kind == COMMAND ? 2 * p->inputs : 0) {
        if (!isfinite(numbers[i])) return DAMAGED;
    }
    return kind == POLICY || kind == COMMAND || kind == RELEASE ? ACCEPTED : DAMAGED;
}

static int64_t take_reading(DampcPilot *p, const double *reading, double stamp, double now) {
    DampcEstimator *e = estimator(p);
    const double *places = (const double *)(intptr_t)p->places;
    if (!e || isnan(stamp)) return NOTHING;
    EACH(i, e->states) e->given[i] = places[i] < 0 ? NAN : reading[(int64_t)places[i]];
    int64_t outcome = dampc_read(e, stamp, now);
    if (outcome == SAMPLE) copy(follower(p)->state, e->state, e->states);
    return outcome;
}

static void tell_the_estimator(DampcPilot *p, double now) {
    copy(estimator(p)->command, follower(p)->command, p->inputs);
    dampc_commanded(estimator(p), now);
}

/* The supervisor has told its estimator of the commands that it ordered, and so this copy knows of them. */
static void catch_up_with(DampcPilot *p, const double *past) {
    DampcFollower *f = follower(p);
    int64_t outcome = take_reading(p, past + ENTRY, past[STAMP], past[NOW]);
    if (past[SOURCE] != ANSWERED && past[SOURCE] != BLIND) return;
    copy(f->command, past + ENTRY + p->signals, p->inputs);
    if (past[SOURCE] == ANSWERED && outcome == SAMPLE) {
        dampc_answer_as_given(f, estimator(p)->index, past[IN_FORCE]);
        dampc_sent(f, estimator(p)->stamp);
    } else {
        dampc_overrule(f);
    }
    tell_the_estimator(p, past[SOURCE] == ANSWERED ? NAN : past[NOW]);
}

static void await_the_next_sample(DampcPilot *p) {
    const DampcEstimator *e = estimator(p);
    if (p->is_engaged) p->due = e->measured + fmax(p->patience, (p->blind + 1) * e->sample_time);
}

static void take_law(DampcPilot *p, double *order, int64_t length) {
    DampcFollower *f = (DampcFollower *)(order + ORDER + p->inputs);
    p->follower = (intptr_t)f, p->estimator = p->follower + dampc_bind_follower(f);
    p->places = (intptr_t)(order + length - f->states);
    p->law = order[NUMBER], p->patience = order[PATIENCE], p->blind = 0, p->is_engaged |= order[KIND] == ENGAGE;
    for (int64_t number = (int64_t)order[TAKEN]; number < p->written; number++) catch_up_with(p, entry(p, number));
    await_the_next_sample(p);
}

static void take_command(DampcPilot *p, const double *command, double now, double until) {
    copy(p->command, command, p->inputs);
    p->is_ordered = 1, p->is_engaged = 0, p->due = until;
    if (until == INFINITY) p->estimator = p->follower = 0, p->law = 0;
    if (!p->follower) return;
    copy(follower(p)->command, command, p->inputs);
    dampc_overrule(follower(p));
    tell_the_estimator(p, now);
}

static void take_ending(DampcFollower *f, const double *order) {
    int64_t first = f->states + f->past;
    EACH(i, f->inputs) f->ending[i] = scaled(order[ORDER + i], f->center[first + i], f->scale[first + i]);
    f->at_once = order[AT_ONCE], f->easing = order[EASING];
}

int64_t dampc_obey(DampcPilot *p, double *order, int64_t length, double now) {
    double kind = order[KIND], taken = order[TAKEN], written = (double)p->written, *rest = order + ORDER + p->inputs;
    if (order[SESSION] != p->session) return FOR_ANOTHER_RIG;
    p->heard = order[NUMBER];
    if (kind == POLICY) {
        DampcFollower *f = follower(p);
        int64_t size = length - ORDER - p->inputs;
        if (!f || order[FOR_LAW] != p->law) return AFTER_ANOTHER_POLICY;
        copy(f->given, rest, size < f->room ? size : f->room);
        int64_t flaw = dampc_hand_over(f, size);
        if (flaw) return flaw;
    } else {
        if (!(fmax(written - ENTRIES, 0) < taken && taken <= written)) return LATE;
        double known = entry(p, (int64_t)taken - 1)[NOW], until = known + order[PATIENCE];
        if (!(now < known + OLDEST_ORDER) || (kind == COMMAND && !(now < until))) return LATE;
        if (kind == COMMAND)
            take_command(p, rest, now, until);
        else if (kind != RELEASE)
            take_law(p, order, length);
        else if (p->is_engaged)
            p->is_engaged = 0, p->due = now + order[PATIENCE];
    }
    copy(p->safe, order + ORDER, p->inputs);
    if (p->follower) take_ending(follower(p), order);
    return ACCEPTED;
}

/* Returns the source of the new command, if there is one. */
static int64_t by_the_law(DampcPilot *p, int64_t outcome, double now) {
    DampcEstimator *e = estimator(p);
    DampcFollower *f = follower(p);
    int is_taking_over = !p->is_engaged;
    if (outcome != SAMPLE && now < p->due) return HELD;
    p->is_engaged = 1;
    if (outcome == SAMPLE || (is_taking_over && f->index < e->index)) {
        copy(f->state, e->state, e->states);
        p->standing = dampc_answer(f, e->index), p->blind = 0;
        dampc_sent(f, e->stamp);
    } else {
        double samples = fmax((now - e->measured) / e->sample_time, (is_taking_over ? 0 : p->blind) + 1);
        dampc_go_blind(f, (double)f->index - f->policies[f->in_force * f->room + FIRST] + samples);
        p->standing = 0, p->blind = floor(samples);
    }
    copy(p->command, f->command, p->inputs);
    tell_the_estimator(p, outcome == SAMPLE ? NAN : now);
    await_the_next_sample(p);
    return outcome == SAMPLE ? ANSWERED : BLIND;
}

int64_t dampc_serve(DampcPilot *p, double stamp, double now) {
    int64_t outcome = take_reading(p, p->given, stamp, now), source = p->is_ordered ? ORDERED : HELD, before = p->standing;
    if (p->follower && (p->is_engaged || now >= p->due)) {
        int64_t own = by_the_law(p, outcome, now);
        source = own ? own : source;
    } else if (now >= p->due) {
        copy(p->command, p->safe, p->inputs);
        source = BLIND, p->due = INFINITY;
    }
    if (isnan(stamp) && !source) return HELD;
    double *noted = entry(p, p->written++);
    const DampcFollower *f = follower(p);
    noted[STAMP] = stamp, noted[NOW] = now, noted[LATENCY] = 0, noted[SOURCE] = (double)source;
    noted[OUTCOME] = p->is_engaged ? (double)outcome : NAN, noted[LAW] = p->law, noted[HEARD] = p->heard;
    noted[IN_FORCE] = f ? f->policies[f->in_force * f->room + SERIAL] : 0, noted[INDEX] = f ? (double)f->index : 0;
    int has_turned_unusual = outcome == UNUSUAL && entry(p, p->written - 2 + ENTRIES)[OUTCOME] != UNUSUAL;
    noted[IS_NEWS] = p->is_engaged ? has_turned_unusual || p->standing != before : p->due < INFINITY;
    copy(noted + ENTRY, p->given, p->signals);
    copy(noted + ENTRY + p->signals, p->command, p->inputs);
    p->is_ordered = 0;
    return source;
}
