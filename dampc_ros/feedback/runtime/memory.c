/* Where each array of a block lies. */
#include "inside.h"

#define SIZE(name)                    \
    const int64_t name = block->name; \
    if (name < 0 || name > largest) return 0;
#define COUNT(name)
#define NUMBER(name)
#define ARRAY(name, shape) block->name = (double *)next, next += (shape);
#define INDICES(name, shape) block->name = next, next += (shape);

int64_t dampc_bind_estimator(DampcEstimator *block) {
    const int64_t largest = 1 << 20;
    int64_t *next = (int64_t *)(block + 1);
#include "estimator.def"
    if (plant + inputs + states > WIDEST || plant + drifts > WIDEST || sensors > states || states > plant) return 0;
    return (char *)next - (char *)block;
}

int64_t dampc_bind_follower(DampcFollower *block) {
    const int64_t largest = 1 << 24;
    int64_t *next = (int64_t *)(block + 1);
#include "follower.def"
    if (past > WIDEST || inputs > WIDEST || room < HEAD + 4 * inputs + 4 * states + 2 * past) return 0;
    return (char *)next - (char *)block;
}

int64_t dampc_bind_pilot(DampcPilot *block) {
    const int64_t largest = WIDEST;
    int64_t *next = (int64_t *)(block + 1);
#include "pilot.def"
    return (char *)next - (char *)block;
}
