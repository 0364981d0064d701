/* model/scaling.py and loop/monitor/fit.py. Axes: n the user's states, z the whole state, m inputs, w the entries of
 * (x, motors, u, 1), p parameters. */
#include "calls.h"

KERNEL(to_scaled) {
    View values = ARRAY(0, "n"), center = ARRAY(1, "n"), scale = ARRAY(2, "n"), result = new_array(call, "n");
    if (FAILED) return NULL;
    EACH(i, SIZE('n')) AT(result, i) = smaller(larger((AT(values, i) - AT(center, i)) / AT(scale, i), -ABSURD), ABSURD);
    return Py_NewRef(result.object);
}

static void fill_point(Call *call, double *point, View state, View command) {
    *append(append(point, state, SIZE('z')), command, SIZE('m')) = 1;
}

KERNEL(stepped) {
    View matrix = ARRAY(0, "rw"), state = ARRAY(1, "z"), command = ARRAY(2, "m"), result = new_array(call, "r");
    require(call, SIZE('w') == SIZE('z') + SIZE('m') + 1);
    if (FAILED) return NULL;
    double point[SIZE('w')];
    fill_point(call, point, state, command);
    EACH(i, SIZE('r')) AT(result, i) = row_times(matrix, i, point, SIZE('w'));
    return Py_NewRef(result.object);
}

KERNEL(radii_away) {
    View reading = ARRAY(0, "n"), state = ARRAY(1, "z"), radius = ARRAY(2, "n");
    require(call, SIZE('n') <= SIZE('z'));
    if (FAILED) return NULL;
    double farthest = 0;
    EACH(i, SIZE('n')) farthest = fmax(farthest, fabs(AT(reading, i) - AT(state, i)) / AT(radius, i));
    return PyFloat_FromDouble(farthest);
}

KERNEL(radius_and_pace) {
    enum { PREDICTOR, STRETCH, LEAST };
    View start = FIELD(STRETCH, "start", "z"), before = FIELD(STRETCH, "before", "z");
    View acting = FIELD(STRETCH, "acting", "m"), mistimed = FIELD(STRETCH, "mistimed", "m");
    View after = FIELD(STRETCH, "after", "z"), growth = FIELD(STRETCH, "growth", "nn"), least = ARRAY(LEAST, "n");
    double samples = NUMBER_FIELD(STRETCH, "samples"), mistiming = NUMBER_FIELD(STRETCH, "mistiming");
    View disturbance = FIELD(PREDICTOR, "disturbance", "n"), authority = FIELD(PREDICTOR, "authority", "mn");
    View by_parameters = FIELD(PREDICTOR, "by_parameters", "pnw");
    require(call, SIZE('w') == SIZE('z') + SIZE('m') + 1 && SIZE('n') <= SIZE('z') && SIZE('n') > 0);
    View radius = new_array(call, "n"), pace = new_array(call, "n");
    if (FAILED) return NULL;
    double point[SIZE('w')], errors[SIZE('n')];
    fill_point(call, point, before, acting);
    EACH(i, SIZE('n')) {
        errors[i] = AT(disturbance, i);
        EACH(p, SIZE('p')) errors[i] += fabs(stacked_row_times(by_parameters, p, i, point, SIZE('w')));
        EACH(j, SIZE('m')) errors[i] += fabs(AT(mistimed, j)) * AT2(authority, j, i);
    }
    EACH(i, SIZE('n')) {
        double moved = fabs(AT(after, i) - AT(start, i));
        double grown = samples * (1 + mistiming) * row_times(growth, i, errors, SIZE('n'));
        AT(radius, i) = larger(grown + mistiming * moved, AT(least, i));
        AT(pace, i) = moved / samples;
    }
    return PyTuple_Pack(2, radius.object, pace.object);
}
