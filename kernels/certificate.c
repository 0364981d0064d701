/* control/certificate.py. Axes: s sections, n states, m inputs, w the entries of (x, u, 1), f facets, l limits,
 * p parameters, t terms. */
#include "calls.h"

typedef struct {
    View terms, normals, limit_rows, center, radius, noise;
    Py_ssize_t states, inputs, parameters;
} Model;

static Model read_model(Call *call, int rows, int parameter_box) {
    Model model;
    model.terms = FIELD(rows, "terms", "ftw"), model.normals = FIELD(rows, "normals", "fn");
    model.limit_rows = FIELD(rows, "limits", "lw");
    model.center = FIELD(parameter_box, "center", "p"), model.radius = FIELD(parameter_box, "radius", "p");
    model.noise = FIELD(parameter_box, "noise", "f");
    model.states = SIZE('n'), model.inputs = SIZE('m'), model.parameters = SIZE('p');
    require(call, SIZE('w') == SIZE('n') + SIZE('m') + 1 && SIZE('t') == SIZE('p') + 1);
    return model;
}

/* The largest value of a facet at the next state, from `point`. */
static double next_support(const Model *model, Py_ssize_t facet, const double *point) {
    Py_ssize_t width = model->states + model->inputs + 1;
    double value = stacked_row_times(model->terms, facet, 0, point, width) + AT(model->noise, facet);
    EACH(p, model->parameters) {
        double slope = stacked_row_times(model->terms, facet, 1 + p, point, width);
        value += slope * AT(model->center, p) + fabs(slope) * AT(model->radius, p);
    }
    return value;
}

enum { ROWS, PARAMETER_BOX, LIMITS, STATE };

KERNEL(worst_excess) {
    enum { PLAN = STATE + 1 };
    View centers = FIELD(PLAN, "centers", "sn"), inputs = FIELD(PLAN, "inputs", "sm");
    View sizes = FIELD(PLAN, "sizes", "s"), room = FIELD(PLAN, "room", "s");
    View state = ARRAY(STATE, "n"), limits = ARRAY(LIMITS, "l");
    View rates = FIELD(PARAMETER_BOX, "rates", "f"), by_size = FIELD(ROWS, "limit_use", "l");
    Model model = read_model(call, ROWS, PARAMETER_BOX);
    int invariant = NUMBER_FIELD(PLAN, "invariant") != 0;
    require(call, SIZE('s') > 0);
    if (FAILED) return NULL;
    Py_ssize_t n = SIZE('n'), last = SIZE('s') - 1;
    double point[SIZE('w')], next[n + 1], worst = invariant ? -INFINITY : 0;
    EACH(i, n) next[i] = AT(state, i) - AT2(centers, 0, i);
    EACH(f, SIZE('f')) worst = larger(worst, row_times(model.normals, f, next, n) - AT(sizes, 0));
    EACH(s, SIZE('s')) {
        Py_ssize_t after = s < last ? s + 1 : last;
        EACH(i, n) point[i] = AT2(centers, s, i), next[i] = AT2(centers, after, i);
        EACH(i, SIZE('m')) point[n + i] = AT2(inputs, s, i);
        point[SIZE('w') - 1] = 1;
        worst = larger(worst, larger(AT(sizes, s) - AT(room, s), -AT(sizes, s)));
        EACH(l, SIZE('l')) {
            double use = row_times(model.limit_rows, l, point, SIZE('w')) + AT(room, s) * AT(by_size, l);
            worst = larger(worst, use - AT(limits, l));
        }
        if (s == last && !invariant) break;
        EACH(f, SIZE('f')) {
            double moved = next_support(&model, f, point) - row_times(model.normals, f, next, n);
            worst = larger(worst, moved + AT(sizes, s) * AT(rates, f) - AT(sizes, after));
            worst = larger(worst, moved + AT(room, s) * AT(rates, f) - AT(room, after));
        }
    }
    return PyFloat_FromDouble(worst);
}

/* What is left of `share` by a row that is `own` at one end and `wanted` at the other. */
static double limited(double share, double own, double wanted) {
    if (!(own <= ROUNDING) || isnan(wanted)) return 0;
    return wanted > fmax(own, -INTERIOR) ? fmin(share, (own + INTERIOR) / (own - wanted)) : share;
}

KERNEL(share_towards) {
    enum { INPUTS = STATE + 1, TARGET };
    View state = ARRAY(STATE, "n"), inputs = ARRAY(INPUTS, "em"), limits = ARRAY(LIMITS, "l"), target = ARRAY(TARGET, "f");
    Model model = read_model(call, ROWS, PARAMETER_BOX);
    require(call, SIZE('e') == 2);
    if (FAILED) return NULL;
    Py_ssize_t width = SIZE('w');
    double ends[2][width], share = 1;
    EACH(end, 2) {
        double *command = append(ends[end], state, SIZE('n'));
        EACH(i, SIZE('m')) command[i] = AT2(inputs, end, i);
        ends[end][width - 1] = 1;
    }
    EACH(f, SIZE('f')) {
        share = limited(share, next_support(&model, f, ends[0]) - AT(target, f), next_support(&model, f, ends[1]) - AT(target, f));
    }
    EACH(l, SIZE('l')) {
        double own = row_times(model.limit_rows, l, ends[0], width), wanted = row_times(model.limit_rows, l, ends[1], width);
        share = limited(share, own - AT(limits, l), wanted - AT(limits, l));
    }
    return PyFloat_FromDouble(fmax(share, 0));
}
