/* model/sets.py and control/plan.py. Axes: r rows, p parameters, n states, f facets. */
#include "calls.h"

KERNEL(room_in_box) {
    View rows = ARRAY(0, "rp"), bounds = ARRAY(1, "r"), center = ARRAY(2, "p"), radius = ARRAY(3, "p");
    if (FAILED) return NULL;
    double at_worst = INFINITY, at_best = INFINITY;
    EACH(r, SIZE('r')) {
        double margin = AT(bounds, r), reach = 0;
        EACH(p, SIZE('p')) margin -= AT2(rows, r, p) * AT(center, p), reach += fabs(AT2(rows, r, p)) * AT(radius, p);
        at_worst = smaller(at_worst, margin - reach), at_best = smaller(at_best, margin + reach);
    }
    return Py_BuildValue("dd", at_worst, at_best);
}

KERNEL(in_unit_box) {
    View rows = ARRAY(0, "rp"), center = ARRAY(1, "p"), radius = ARRAY(2, "p");
    View units = new_array(call, "rp"), sizes = new_array(call, "r"), at_center = new_array(call, "r");
    if (FAILED) return NULL;
    EACH(r, SIZE('r')) {
        double size = 1e-300, value = 0;
        EACH(p, SIZE('p')) size += fabs(AT2(rows, r, p) * AT(radius, p)), value += AT2(rows, r, p) * AT(center, p);
        EACH(p, SIZE('p')) AT2(units, r, p) = AT2(rows, r, p) * AT(radius, p) / size;
        AT(sizes, r) = size, AT(at_center, r) = value;
    }
    return PyTuple_Pack(3, units.object, sizes.object, at_center.object);
}

KERNEL(size_to_hold) {
    View normals = ARRAY(0, "fn"), state = ARRAY(1, "n"), center = ARRAY(2, "n");
    if (FAILED) return NULL;
    double size = -INFINITY;
    EACH(f, SIZE('f')) {
        double value = 0;
        EACH(i, SIZE('n')) value += AT2(normals, f, i) * (AT(state, i) - AT(center, i));
        size = larger(size, value);
    }
    return PyFloat_FromDouble(size);
}
