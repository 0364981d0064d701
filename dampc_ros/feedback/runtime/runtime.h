/* The feedback runtime. It needs nothing but the C library's mathematics: it never allocates, locks or waits.
 *
 * The host owns one block of memory for each part, aligned for doubles: the structure, and then its arrays. Python
 * fills the tables in it. After the block has been made or moved, bind it. reference/ says what each function does.
 */
#ifndef DAMPC_RUNTIME_H
#define DAMPC_RUNTIME_H
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define CONSTANT(name, value) enum { DAMPC_##name = value };
#define OPERATION(name, result)
#include "constants.def"
#undef CONSTANT
#undef OPERATION

#define SIZE(name) int64_t name;
#define COUNT(name) int64_t name;
#define NUMBER(name) double name;
#define ARRAY(name, shape) union { double *name; int64_t name##_place; };
#define INDICES(name, shape) union { int64_t *name; int64_t name##_place; };
typedef struct {
#include "estimator.def"
} DampcEstimator;
typedef struct {
#include "follower.def"
} DampcFollower;
#undef SIZE
#undef COUNT
#undef NUMBER
#undef ARRAY
#undef INDICES

/* Returns the bytes that the block needs for its sizes, or 0 if one of those is out of range. */
int64_t dampc_bind_estimator(DampcEstimator *e);
int64_t dampc_bind_follower(DampcFollower *f);

/* Write a reading into `given`, and call this. `stamp` is on the driver's clock, and `now` on the host's. */
int64_t dampc_read(DampcEstimator *e, double stamp, double now);

/* Its stages, for a supervisor that takes an unusual reading in hand. */
int64_t dampc_regular(DampcEstimator *e, double stamp);
void dampc_arrive(DampcEstimator *e, double stamp, double now);
void dampc_expect(DampcEstimator *e, double start_time, int64_t granted);
void dampc_note_spacing(DampcEstimator *e, double ticks);
void dampc_predict(DampcEstimator *e, double until, double time);
int64_t dampc_is_correction_due(DampcEstimator *e, double ticks);
void dampc_correct(DampcEstimator *e);
void dampc_believe(DampcEstimator *e, double stamp, double now, int64_t unchanged);
int64_t dampc_offer(DampcEstimator *e, double stamp, double now);

/* Write what was sent into `command`, and call this. `now` is NaN if it answered the newest reading. */
void dampc_commanded(DampcEstimator *e, double now);

/* Write a policy of so many numbers into `given`, and call this, at any time. */
int64_t dampc_hand_over(DampcFollower *f, int64_t length);

/* At each sample: write the estimator's `state` into this one's, `answer`, send the `command`, and say so. */
int64_t dampc_answer(DampcFollower *f, int64_t index);
void dampc_sent(DampcFollower *f, double stamp);

/* If the rig got another command than this one's, write that into `command`, and call this. */
void dampc_overrule(DampcFollower *f);

/* Once a sample is overdue: call this about once a sample, and send the `command`. */
void dampc_go_blind(DampcFollower *f, double age);

#ifdef __cplusplus
}
#endif
#endif
