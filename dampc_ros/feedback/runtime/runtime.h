/* The feedback runtime. It needs nothing but the C library's mathematics: it never allocates, locks or waits.
 *
 * The host owns one block of memory for each part, aligned for doubles: the structure, and then its arrays. Python
 * fills the tables in it. After the block has been made or moved, bind it. reference/ says what the functions of
 * the estimator and the follower do.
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
typedef struct {
#include "pilot.def"
} DampcPilot;
#undef SIZE
#undef COUNT
#undef NUMBER
#undef ARRAY
#undef INDICES

/* Returns the bytes that the block needs for its sizes, or 0 if one of those is out of range. */
int64_t dampc_bind_estimator(DampcEstimator *e);
int64_t dampc_bind_follower(DampcFollower *f);
int64_t dampc_bind_pilot(DampcPilot *p);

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

/* In place of `answer`, if another follower has answered by the policy with that serial. Write its `command` first. */
int64_t dampc_answer_as_given(DampcFollower *f, int64_t index, double serial);

/* Once a sample is overdue: call this about once a sample, and send the `command`. */
void dampc_go_blind(DampcFollower *f, double age);

/* A pilot makes all those calls for its host. Call this first, and after any break. It then commands nothing. */
void dampc_start(DampcPilot *p, double session);

/* Any thread may check an order, and only one that has passed may be obeyed. Keep it for as long as it is the `law`. */
int64_t dampc_check_order(DampcPilot *p, double *order, int64_t length);
int64_t dampc_obey(DampcPilot *p, double *order, int64_t length, double now);

/* At each reading, and when it is `due` with a stamp of NaN. Unless the result is HELD, send the `command`. */
int64_t dampc_serve(DampcPilot *p, double stamp, double now);

#ifdef __cplusplus
}
#endif
#endif
