/* loop/monitor/. Axes: n the user's states, z the whole state, m inputs, w the entries of
 * (x, motors, u, 1), p parameters. */
#include "calls.h"

#define LARGEST 1e12

KERNEL(to_scaled) {
    View values = ARRAY(0, "n"), center = ARRAY(1, "n"), scale = ARRAY(2, "n"), result = new_array(call, "n");
    if (FAILED) return NULL;
    EACH(i, SIZE('n')) AT(result, i) = smaller(larger((AT(values, i) - AT(center, i)) / AT(scale, i), -LARGEST), LARGEST);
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

KERNEL(is_near) {
    View reading = ARRAY(0, "n"), state = ARRAY(1, "z"), radius = ARRAY(2, "n");
    require(call, SIZE('n') <= SIZE('z'));
    if (FAILED) return NULL;
    EACH(i, SIZE('n')) if (fabs(AT(reading, i) - AT(state, i)) > AT(radius, i)) Py_RETURN_FALSE;
    Py_RETURN_TRUE;
}

typedef struct {
    View noise, by_parameters, authority;
} Predictor;

static Predictor read_predictor(Call *call, int argument) {
    Predictor predictor;
    predictor.noise = FIELD(argument, "noise", "n");
    predictor.by_parameters = FIELD(argument, "by_parameters", "pnw");
    predictor.authority = FIELD(argument, "authority", "mn");
    require(call, SIZE('w') == SIZE('z') + SIZE('m') + 1 && SIZE('n') <= SIZE('z') && SIZE('n') > 0);
    return predictor;
}

static double spread(Call *call, const Predictor *predictor, Py_ssize_t i, const double *point) {
    double sum = 0;
    EACH(p, SIZE('p')) sum += fabs(stacked_row_times(predictor->by_parameters, p, i, point, SIZE('w')));
    return sum;
}

static double effect(Call *call, const Predictor *predictor, Py_ssize_t i, View command, View older) {
    double sum = 0;
    EACH(j, SIZE('m')) sum += fabs(AT(command, j) - AT(older, j)) * AT2(predictor->authority, j, i);
    return sum;
}

KERNEL(radius_and_pace) {
    enum { PREDICTOR, LEG, START, MISTIMING, LEAST };
    const double margin = 2.0;
    View before = FIELD(LEG, "before", "z"), after = FIELD(LEG, "after", "z"), start = ARRAY(START, "z");
    View acting = FIELD(LEG, "acting", "m"), older = FIELD(LEG, "older", "m");
    View growth = FIELD(LEG, "growth", "nn"), least = ARRAY(LEAST, "n");
    double samples = NUMBER_FIELD(LEG, "samples"), mistiming = NUMBER(MISTIMING);
    Predictor predictor = read_predictor(call, PREDICTOR);
    View radius = new_array(call, "n"), pace = new_array(call, "n");
    if (FAILED) return NULL;
    double point[SIZE('w')], errors[SIZE('n')];
    fill_point(call, point, before, acting);
    EACH(i, SIZE('n')) {
        errors[i] = margin * AT(predictor.noise, i) + spread(call, &predictor, i, point);
        errors[i] += effect(call, &predictor, i, acting, older);
    }
    EACH(i, SIZE('n')) {
        double moved = fabs(AT(after, i) - AT(start, i));
        AT(radius, i) = larger(samples * row_times(growth, i, errors, SIZE('n')), AT(least, i)) + mistiming * moved;
        AT(pace, i) = moved / samples;
    }
    return PyTuple_Pack(2, radius.object, pace.object);
}

KERNEL(largest_error) {
    enum { STEP, PREDICTOR, MATRIX };
    const double margin = 1.25, least_tolerance = 1e-4;
    View before = FIELD(STEP, "before", "z"), after = FIELD(STEP, "after", "n");
    View acting = FIELD(STEP, "acting", "m"), mistimed = FIELD(STEP, "mistimed", "m");
    View matrix = ARRAY(MATRIX, "zw"), growths = FIELD(PREDICTOR, "growths", "gnn");
    double samples = NUMBER_FIELD(STEP, "samples"), whole = fmax(nearbyint(samples), 1);
    Predictor predictor = read_predictor(call, PREDICTOR);
    require(call, whole <= SIZE('g'));
    if (FAILED) return NULL;
    double point[SIZE('w')], errors[SIZE('n')], worst = -INFINITY;
    fill_point(call, point, before, acting);
    EACH(i, SIZE('n')) {
        errors[i] = margin * AT(predictor.noise, i) + least_tolerance + spread(call, &predictor, i, point);
        EACH(j, SIZE('m')) errors[i] += AT(mistimed, j) * AT2(predictor.authority, j, i);
    }
    EACH(i, SIZE('n')) {
        double predicted = row_times(matrix, i, point, SIZE('w'));
        double motion = larger(fabs(AT(after, i) - point[i]), fabs(predicted - point[i]));
        double allowed = whole * stacked_row_times(growths, (Py_ssize_t)whole - 1, i, errors, SIZE('n'));
        worst = larger(worst, fabs(AT(after, i) - predicted) / (allowed + 1.5 * fabs(samples / whole - 1) * motion));
    }
    return PyFloat_FromDouble(worst);
}
