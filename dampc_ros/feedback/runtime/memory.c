/* Where each array of a block lies. */
#include "inside.h"

enum { LARGEST_SIZE = 1 << 20 };

int64_t dampc_bind_estimator(DampcEstimator *e) {
    int64_t *next = (int64_t *)(e + 1);
#define SIZE(name)                \
    const int64_t name = e->name; \
    if (name < 0 || name > LARGEST_SIZE) return 0;
#define COUNT(name)
#define NUMBER(name)
#define ARRAY(name, shape) e->name = (double *)next, next += (shape);
#define INDICES(name, shape) e->name = next, next += (shape);
#include "estimator.def"
    if (plant + inputs + states > WIDEST || plant + drifts > WIDEST || sensors > states || states > plant) return 0;
    return (char *)next - (char *)e;
}
