/* From a driver's readings to an even grid, to the samples, and to the track's own time. */
#include "inside.h"

static const double TURN = 6.283185307179586;

static int is_new(DampcEstimator *e, double stamp) {
    double spacing = clip(stamp - e->repeat_stamp, 0, e->period), waited = stamp - e->kept_time;
    int is_same = 0 <= waited && waited < 2 * e->period && same_bits(e->given, e->kept, e->states);
    e->repeat_stamp = stamp;
    if (is_same && waited < e->period - spacing / 2) return 0;
    copy(e->kept, e->given, e->states);
    e->kept_time = is_same ? e->kept_time + e->period : stamp;
    return 1;
}

static double recovered_time(DampcEstimator *e, double stamp) {
    double latest = 1.1 * e->jitter + 0.1 * e->period, needed = ceil(e->jitter / e->period) + 2, earliest = INFINITY;
    double lateness = stamp - ++e->counted * e->period - e->clock_offset, slew = 0.002 * e->period;
    if (e->offsets_seen >= needed && latest < lateness && latest < e->period)
        e->counted += ceil((lateness - latest) / e->period);
    else if (e->offsets_seen >= needed && !(fabs(lateness) <= latest))
        e->offsets_seen = 0;
    e->offsets[e->offsets_seen++ % e->remembered] = stamp - e->counted * e->period;
    EACH(i, e->offsets_seen < e->remembered ? e->offsets_seen : e->remembered) {
        if (e->offsets[i] < earliest) earliest = e->offsets[i];
    }
    if (e->offsets_seen <= needed) {
        e->clock_offset = earliest;
        return NAN;
    }
    e->clock_offset += clip(earliest - e->clock_offset, -slew, slew);
    return e->clock_offset + e->counted * e->period;
}

static int onto_the_grid(DampcEstimator *e, double time) {
    double spacing = time - e->last_time, step = e->grid_step;
    e->even_time = time;
    if (!((e->repeats ? 0.75 * e->period : 0) < spacing && spacing < 1.5 * e->period)) {
        e->grid_due = time + step, e->is_even = 0;
    } else if (step) {
        if (time < e->grid_due - 1e-6 * step) return 0;
        e->even_time = e->grid_due + step * floor((time - e->grid_due) / step + 1e-6);
        e->grid_due = e->even_time + step;
        EACH(i, e->states) e->even[i] += (e->last[i] - e->even[i]) * (time - e->even_time) / spacing;
    }
    return 1;
}

static void hold(DampcEstimator *e, int64_t i, double stamp) {
    double value = e->given[i];
    if (isfinite(value) && (value != e->raw[i] || !(fabs(stamp - e->held_stamp[i]) < 0.9 * e->longest_age[i])))
        e->held[i] = value, e->held_stamp[i] = stamp, e->is_fresh[i] = 1;
    e->raw[i] = value, e->given[i] = e->held[i];
}

int64_t dampc_regular(DampcEstimator *e, double stamp) {
    EACH(i, e->states) {
        if (e->wrapping[i]) e->given[i] = e->near[i] + remainder(e->given[i] - e->near[i], TURN);
        if (e->longest_age[i]) hold(e, i, stamp);
    }
    copy(e->even, e->given, e->states);
    e->even_time = stamp;
    if (!e->has_own_clock) return 1;
    if (e->repeats && !is_new(e, stamp)) return 0;
    double time = e->jitter ? recovered_time(e, stamp) : stamp;
    if (isnan(time)) return 0;
    int is_complete = onto_the_grid(e, time);
    copy(e->last, e->given, e->states);
    e->last_time = time;
    return is_complete;
}

static int64_t refusal(DampcEstimator *e, double stamp, double age) {
    if (age > e->max_age) {
        e->age = age;
        return TOO_OLD;
    }
    if (stamp > e->newest) return 0;
    e->behind = e->rejected < stamp && stamp < e->newest ? e->behind + 1 : 0;
    e->rejected = stamp;
    if (e->behind < 3) return stamp == e->newest ? STAMP_REPEATS : STAMP_GOES_BACK;
    e->newest = e->stamp = -INFINITY;
    return 0;
}

int64_t dampc_offer(DampcEstimator *e, double stamp, double now) {
    double age = fabs(now - stamp) < FOREIGN_CLOCK ? now - stamp : 0, sample_time = e->sample_time;
    e->offered++;
    if ((e->refusal = refusal(e, stamp, age))) return 0;
    if (stamp - e->newest < INFINITY) {
        double spacing = fmin(stamp - e->newest, sample_time);
        if (isnan(e->spacing)) e->spacing = e->beat = spacing;
        e->spacing += 0.1 * (spacing - e->spacing);
        e->beat += 0.1 * (spacing / fmax(rint(spacing / e->beat), 1) - e->beat);
    }
    e->newest = stamp, e->rejected = -INFINITY, e->behind = 0, e->last_fresh = now;
    double interval = stamp - e->stamp, ahead = e->ahead + sample_time - interval;
    if (ahead > e->spacing / 2) return 0;
    double misfit = fabs(fmax(rint(sample_time / e->beat), 1) * e->beat / sample_time - 1);
    e->ahead = e->spacing < 0.75 * sample_time && !(misfit < 0.005) && ahead > -e->spacing ? ahead : 0;
    double elapsed = fmin(interval, fmax(now - e->taken_at, 0) + (interval < INFINITY ? sample_time : 0));
    e->index += (int64_t)clip(rint(elapsed / sample_time), 1, 1e12);
    e->stamp = stamp, e->interval = interval, e->measured = age > -e->max_age ? now - age : now, e->taken_at = now;
    return 1;
}

void dampc_arrive(DampcEstimator *e, double stamp, double now) {
    double longest = FARTHEST * e->sample_time, by_stamp = stamp - e->believed_stamp, seconds = now - e->believed_now;
    if (0 <= by_stamp && by_stamp <= longest)
        seconds = by_stamp;
    else if (-FOREIGN_CLOCK < by_stamp && by_stamp < -longest && seconds < e->believed_interval)
        seconds = e->believed_interval;
    if (0 <= seconds && seconds <= longest) {
        e->time = e->believed_time + seconds, e->track_stamp = e->believed_stamp + seconds;
        return;
    }
    double gap = LONGEST_GAP * e->sample_time;
    e->time = e->believed_time + (0 < by_stamp && by_stamp < gap ? by_stamp : gap), e->track_stamp = stamp;
    e->has_fix = 0;
}
