/* identify/evidence.py and loop/data_check.py. Axes: n states, m inputs, w the entries of
 * (x, motors, u, 1), v those and the next state's, t terms, k those that are not hidden, p parameters, r rows. */
#include "calls.h"

KERNEL(residual_terms) {
    enum { MODEL, SAMPLE, EXTRA };
    View terms = FIELD(MODEL, "terms", "ntv"), center = FIELD(MODEL, "center", "v");
    View tangent = FIELD(MODEL, "tangent", "knw"), rest = FIELD(MODEL, "rest", "nw");
    View given = ARRAY(SAMPLE, "v"), extra = ARRAY(EXTRA, "n");
    View residual = new_array(call, "nk"), widening = new_array(call, "n");
    require(call, SIZE('v') == SIZE('w') + SIZE('n') && SIZE('k') <= SIZE('t') && SIZE('w') > 0);
    if (FAILED) return NULL;
    double sample[SIZE('v')], sizes[SIZE('v')];
    EACH(j, SIZE('v')) sample[j] = AT(given, j) - AT(center, j), sizes[j] = fabs(sample[j]);
    EACH(i, SIZE('n')) {
        AT(widening, i) = AT(extra, i) + row_times(rest, i, sizes, SIZE('w'));
        EACH(t, SIZE('t')) {
            double value = stacked_row_times(terms, i, t, sample, SIZE('v'));
            if (t < SIZE('k')) AT2(residual, i, t) = value - stacked_row_times(tangent, t, i, sample, SIZE('w'));
            else AT(widening, i) += fabs(value);
        }
    }
    return PyTuple_Pack(2, residual.object, widening.object);
}

KERNEL(facet_rows) {
    View normals = ARRAY(0, "rn"), offsets = ARRAY(1, "r"), residual = ARRAY(2, "nk"), extra = ARRAY(3, "n");
    require(call, SIZE('k') > 0);
    SIZE('p') = SIZE('k') - 1;
    View rows = new_array(call, "rp"), bounds = new_array(call, "r");
    if (FAILED) return NULL;
    EACH(r, SIZE('r')) {
        AT(bounds, r) = AT(offsets, r);
        EACH(p, SIZE('p')) AT2(rows, r, p) = 0;
        EACH(i, SIZE('n')) {
            double weight = AT2(normals, r, i);
            AT(bounds, r) += fabs(weight) * AT(extra, i) - weight * AT2(residual, i, 0);
            EACH(p, SIZE('p')) AT2(rows, r, p) += weight * AT2(residual, i, 1 + p);
        }
    }
    return PyTuple_Pack(2, rows.object, bounds.object);
}

KERNEL(timing_slack) {
    enum { RESPONSE, STEP, JITTER, LATE, UNEVEN };
    View before = FIELD(STEP, "before", "n"), after = FIELD(STEP, "after", "n");
    View older = FIELD(STEP, "older", "m"), acting = FIELD(STEP, "acting", "m"), newer = FIELD(STEP, "newer", "m");
    View change = FIELD(RESPONSE, "change", "nw"), center = FIELD(RESPONSE, "center", "w");
    View authority = FIELD(RESPONSE, "authority", "nm"), slack = new_array(call, "n");
    double jitter = NUMBER(JITTER), late = NUMBER(LATE), uneven = NUMBER(UNEVEN);
    require(call, SIZE('w') == SIZE('n') + SIZE('m') && SIZE('m') > 0);
    if (FAILED) return NULL;
    double point[SIZE('w')], misplaced[SIZE('m')];
    append(append(point, after, SIZE('n')), acting, SIZE('m'));
    EACH(j, SIZE('w')) point[j] -= AT(center, j);
    EACH(j, SIZE('m')) {
        misplaced[j] = (late + uneven) * fabs(AT(acting, j) - AT(older, j)) + uneven * fabs(AT(newer, j) - AT(acting, j));
    }
    EACH(i, SIZE('n')) {
        double motion = larger(fabs(AT(after, i) - AT(before, i)), fabs(row_times(change, i, point, SIZE('w'))));
        AT(slack, i) = JITTER_MARGIN * jitter * motion + row_times(authority, i, misplaced, SIZE('m'));
    }
    return Py_NewRef(slack.object);
}
