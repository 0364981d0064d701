/* The queue of commands, the residual and the observer; and the way of a usual reading through them. */
#include "inside.h"

static const double STILL[WIDEST];

static double *entry(const DampcEstimator *e, int64_t place) { return e->queue + place * (1 + e->inputs); }

/* The place of the last command that was sent by `time`. */
static int64_t sent_by(const DampcEstimator *e, double time) {
    int64_t place = e->queued - 1;
    while (place > 0 && *entry(e, place) > time) place--;
    return place;
}

static double next_sent(const DampcEstimator *e, int64_t place) {
    return place + 1 < e->queued ? *entry(e, place + 1) : INFINITY;
}

void dampc_commanded(DampcEstimator *e, double now) {
    double time = now >= e->believed_now ? e->believed_time + now - e->believed_now : e->time;
    int64_t width = 1 + e->inputs, last = e->queued - 1, place = sent_by(e, nextafter(time, -INFINITY));
    if (place == last) {
        copy(e->queue, entry(e, 1), last * width);
    } else {
        copy(entry(e, last - 1 - place), e->queue, (place + 1) * width);
        EACH(older, last - 1 - place) copy(entry(e, older), entry(e, last - 1 - place), width);
    }
    *entry(e, last) = time;
    EACH(i, e->inputs) entry(e, last)[1 + i] = scaled(e->command[i], e->center[e->plant + i], e->scale[e->plant + i]);
    e->correction_due = e->observed + TICKS;
}

static void as_driven(const DampcEstimator *e, int64_t place, double *input) {
    EACH(i, e->inputs) {
        input[i] = clip(entry(e, place)[1 + i] + (e->knows_input ? 0 : e->input_offset[i]), e->lowest[i], e->highest[i]);
    }
}

/* Adds what wrong parameters can do in a sample from `point`. */
static void allow_for_parameters(DampcEstimator *e, const double *point, double *sum) {
    int64_t size = e->plant + e->inputs;
    EACH(term, e->terms) EACH(i, e->states) {
        const double *row = e->by_parameters + (term * e->states + i) * (size + 1);
        sum[i] += fabs(dot(row, point, size) + row[size]);
    }
    double usual[WIDEST], other[WIDEST];
    EACH(guess, e->parameters ? 1 + e->parameters : 0) {
        double *later = guess ? other : usual;
        copy(later, point, size);
        dampc_advance(e, later, rint(e->sample_time / e->tick), guess, STILL);
        EACH(i, e->states) sum[i] += fabs(later[i] - usual[i]);
    }
}

/* Raises each of `changes` to what the stated spread of the latency makes of the commands around the `acting` one. */
static void allow_for_latency(const DampcEstimator *e, double from, double to, const double *acting, double *changes) {
    double spread = e->most_latency - e->least_latency, other[WIDEST];
    for (int64_t place = sent_by(e, from - spread / 2), last = sent_by(e, to + spread / 2); spread && place <= last; place++) {
        as_driven(e, place, other);
        EACH(j, e->inputs) changes[j] = fmax(changes[j], fabs(other[j] - acting[j]) * spread / e->sample_time);
    }
}

static double mean_delay(const DampcEstimator *e) {
    return e->delay * e->sample_time + (e->least_latency + e->most_latency) / 2;
}

/* Moves `point` on under the commands of the queue. `before` is the same as the last of them began to act. */
static void drive(DampcEstimator *e, double *point, double time, double end, double *before) {
    double delay = mean_delay(e);
    for (int64_t place = sent_by(e, time - delay + e->tick / 2);; place++) {
        double changes = next_sent(e, place) + delay, until = changes < end - e->tick / 2 ? changes : end;
        as_driven(e, place, point + e->plant);
        copy(before, point, e->plant + e->inputs);
        dampc_advance(e, point, fmax(rint((until - time) / e->tick), 0), 0, STILL);
        if ((time = until) == end) break;
    }
}

/* Gives each slow sensor its entry of `even`. Returns whether each has one. */
static int carry(DampcEstimator *e) {
    double seconds = e->even_time - e->believed_stamp, point[WIDEST], before[WIDEST];
    int is_near = 0 <= seconds && seconds <= FARTHEST * e->sample_time, is_driven = 0, is_whole = 1;
    EACH(i, e->states) {
        if (!e->longest_age[i]) continue;
        double value = is_near ? e->held[i] : NAN;
        if (is_near && e->follows[i]) {
            if (!is_driven++) {
                copy(point, e->estimate, e->plant);
                EACH(j, e->states) point[j] = scaled(e->state[j], e->center[j], e->scale[j]);
                drive(e, point, e->believed_time, e->believed_time + seconds, before);
            }
            value = e->center[i] + e->scale[i] * point[i];
        }
        e->even_stamps[i] = e->is_fresh[i] ? e->held_stamp[i] : e->used_stamps[i];
        if (e->is_fresh[i]) e->surprise[i] = fabs(e->held[i] - value) / e->tolerance[i], value = e->held[i];
        e->even[i] = value, e->is_fresh[i] = 0;
        is_whole &= isfinite(value) && fabs(e->even_time - e->even_stamps[i]) <= e->longest_age[i];
    }
    return is_whole;
}

void dampc_expect(DampcEstimator *e, double start_time, int64_t granted) {
    int64_t n = e->states, m = e->inputs;
    double delay = mean_delay(e), point[WIDEST], before[WIDEST], older[WIDEST], each_sample[WIDEST];
    copy(point, e->start, e->plant);
    drive(e, point, start_time, e->time, before);
    as_driven(e, sent_by(e, start_time - e->sample_time - delay + e->tick / 2), older);
    EACH(j, m) older[j] = granted & COMMANDS_ACT ? 0 : fabs(point[e->plant + j] - older[j]);
    allow_for_latency(e, start_time - e->sample_time - delay, e->time - delay, point + e->plant, older);
    EACH(i, n) each_sample[i] = e->disturbance[i] + dot(e->authority + i * m, older, m);
    if (!(granted & PARAMETERS_ARE_RIGHT)) allow_for_parameters(e, before, each_sample);
    double samples = fmax(e->time - start_time, 1e-9) / e->sample_time;
    const double *growth = e->growths + (int64_t)clip(rint(samples) - 1, 0, FARTHEST) * n * n;
    EACH(i, n) {
        double moved = fabs(point[i] - e->start[i]);
        double mistiming = granted & STAMP_IS_RIGHT || e->reading[i] == e->believed[i] ? 0 : fmin(2, 0.5 / samples);
        double radius = samples * (1 + mistiming) * dot(growth + i * n, each_sample, n) + mistiming * moved;
        e->radius[i] = clip(radius, e->least_radius[i], INFINITY) + fmax(1 - samples, 0) * e->by_sensor[i];
        e->pace[i] = moved / samples;
    }
    copy(e->expected, point, e->plant);
}

static double *next_step(DampcEstimator *e) {
    return e->steps + e->steps_written++ % JOURNAL * (1 + 2 * (e->plant + e->inputs) + e->drifts);
}

void dampc_note_spacing(DampcEstimator *e, double ticks) {
    double periods = ticks / TICKS, counted = fmin(periods, 8);
    e->rate_count = fmin(e->rate_count + 1, 15);
    e->late_share += ((periods > 1.1) - e->late_share) / e->rate_count;
    e->missing = fmax(e->missing * (1 - counted / 50) + counted - 1, 0);
}

void dampc_predict(DampcEstimator *e, double until, double time) {
    int64_t plant = e->plant, m = e->inputs;
    double rates[WIDEST], point[WIDEST];
    copy(rates, STILL, e->states);
    EACH(i, e->drifts) rates[e->drifting[i]] = e->estimate[plant + i];
    for (double done = 0, whole = until - e->observed; done < whole;) {
        double ticks = whole - done, *step = next_step(e);
        const double *commands[2];
        EACH(side, 2) {
            double origin = time - e->delay * e->sample_time - (side ? e->most_latency : e->least_latency);
            int64_t place = sent_by(e, origin + (done + 0.5) * e->tick);
            ticks = fmin(ticks, fmax(ceil((next_sent(e, place) - origin) / e->tick - 0.5) - done, 1));
            commands[side] = entry(e, place) + 1;
        }
        copy(point, e->estimate, plant);
        EACH(i, m) {
            e->acting[i] = (commands[0][i] + commands[1][i]) / 2;
            point[plant + i] = e->acting[i] + e->input_offset[i];
            step[1 + plant + m + i] = fabs(commands[0][i] - commands[1][i]) / 2;
        }
        step[0] = ticks, done += ticks;
        copy(step + 1, point, plant + m);
        dampc_advance(e, point, e->is_discrete ? TICKS * rint(ticks / TICKS) : ticks, 0, rates);
        copy(e->estimate, point, plant);
        copy(step + 1 + plant + 2 * m, e->estimate, plant + e->drifts);
    }
    e->observed = until;
}

int64_t dampc_is_correction_due(DampcEstimator *e, double ticks) {
    if (e->observed + ticks / 2 < e->correction_due) return 0;
    e->corrected = e->observed;
    e->correction_due = fmax(e->correction_due + TICKS, e->observed + TICKS / 2);
    return 1;
}

void dampc_correct(DampcEstimator *e) {
    double innovation[WIDEST], *step = next_step(e);
    EACH(j, e->sensors) innovation[j] = e->reading[e->sensed[j]] - e->estimate[e->sensed[j]];
    EACH(i, e->plant + e->drifts) e->estimate[i] += dot(e->gain + i * e->sensors, innovation, e->sensors);
    step[0] = 0;
    copy(step + 1 + e->plant + 2 * e->inputs, e->estimate, e->plant + e->drifts);
}

void dampc_believe(DampcEstimator *e, double stamp, double now, int64_t unchanged) {
    if (!(unchanged && e->has_fix && e->time - e->fix_time < 0.99 * e->sample_time)) {
        copy(e->fix, e->seen, e->plant);
        e->has_fix = 1, e->fix_time = e->time;
    }
    EACH(i, e->states) {
        if (e->wrapping[i] == ABOUT_THE_LAST) e->near[i] = e->even[i];
    }
    copy(e->used_stamps, e->even_stamps, e->states);
    e->believed_interval = fmin(e->time - e->believed_time, e->sample_time);
    e->believed_stamp = stamp, e->believed_now = now, e->believed_time = e->time;
}

static int fits(DampcEstimator *e, int64_t granted) {
    dampc_expect(e, e->fix_time, granted);
    EACH(i, e->states) {
        if (fabs(e->reading[i] - e->expected[i]) > e->radius[i]) return 0;
    }
    return 1;
}

static int passes(DampcEstimator *e, int has_returned) {
    int64_t granted = has_returned ? STAMP_IS_RIGHT | COMMANDS_ACT : 0;
    copy(e->start, e->fix, e->plant);
    return e->has_fix && (fits(e, granted | PARAMETERS_ARE_RIGHT) || fits(e, granted));
}

static int is_on_time(const DampcEstimator *e, double until) {
    return e->observed < until && until - e->corrected <= e->latest;
}

/* Across lost readings too, in steps that are short enough for the bound on the observer's error. */
static void predict_until(DampcEstimator *e, double until) {
    double first = e->observed;
    for (; until - e->observed > LATEST; e->is_even = 0)
        dampc_predict(e, e->observed + TICKS, e->believed_time + (e->observed - first) * e->tick);
    dampc_predict(e, until, e->believed_time + (e->observed - first) * e->tick);
}

int64_t dampc_read(DampcEstimator *e, double stamp, double now) {
    int64_t n = e->states, is_whole = 1;
    if (!dampc_regular(e, stamp)) return NOTHING;
    if (!carry(e)) return e->refusal = OVERDUE, NOTHING;
    stamp = e->even_time;
    EACH(i, n) is_whole &= e->surprise[i] <= 1;
    EACH(i, n) e->reading[i] = scaled(e->even[i], e->center[i], e->scale[i]);
    EACH(j, e->sensors ? e->sensors : n) is_whole &= !isnan(e->reading[e->sensors ? e->sensed[j] : j]);
    double until = rint((stamp - e->first_stamp) / e->tick);
    if (!e->is_trusted || !is_whole || (e->sensors && !is_on_time(e, until))) return UNUSUAL;
    double gap = (stamp - e->believed_stamp) / e->sample_time;
    int is_bridged = e->has_fix && FARTHEST < gap && gap < LONGEST_GAP && e->latest > LATEST;
    dampc_arrive(e, stamp, now);
    double uncarried[WIDEST];
    EACH(i, n) uncarried[i] = e->follows[i] ? e->held[i] : e->reading[i];
    int unchanged = same_bits(uncarried, e->believed, n), has_returned = same_bits(uncarried, e->believed + n, n);
    if (e->checks && !is_bridged && !passes(e, has_returned)) return UNUSUAL;
    if (!unchanged) {
        copy(e->believed + n, e->believed, n);
        copy(e->believed, uncarried, n);
    }
    copy(e->seen, e->expected, e->plant);
    copy(e->seen, e->reading, n);
    copy(e->state, e->even, n);
    if (e->sensors) {
        double ticks = until - e->observed;
        dampc_note_spacing(e, ticks);
        predict_until(e, until);
        if (dampc_is_correction_due(e, ticks)) dampc_correct(e);
        copy(e->seen, e->estimate, n);
        EACH(j, e->sensors) e->seen[e->sensed[j]] = e->reading[e->sensed[j]];
        EACH(i, n) e->state[i] = e->center[i] + e->scale[i] * e->seen[i];
    }
    double *noted = e->readings + e->readings_written++ % JOURNAL * (1 + n);
    noted[0] = stamp;
    copy(noted + 1, e->even, n);
    dampc_believe(e, stamp, now, unchanged);
    return dampc_offer(e, stamp, now) ? SAMPLE : BELIEVED;
}
