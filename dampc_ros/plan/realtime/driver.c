/* One sample of the real-time iteration in one call, so that Python crosses into C once.
 *
 * The mathematics is generated (stage.py, the tube's stage, rollouts.py); this file only runs it along the horizon.
 * sizes.h is written by generation.py. Nothing here is trusted: each plan is checked afterwards.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "program.h"
#include "rollouts.h"

#define POINT (STATES + INPUTS)
#define SECTION (POINT + STATES + TUBE_COLUMNS) /* a row of the plan: z, u, x̂, and the tube's own */
#define SHADOW_PRICE_SHARE 0.3 /* the multipliers overstate it: the first bit of learning may already free the tube */
#define SIZE_TO_SPARE 1e-3 /* more than the whole program's margins add to a size, so it can take over at any time */
#define ROW_TOLERANCE 1e-7
#define HALF_THE_MARGIN 1e-5 /* of the limits: a plan that takes no more of it still passes its check */
#define COPY(to, from, count) memcpy(to, from, (count) * sizeof(double))
#define LIST(...) {__VA_ARGS__}
#define WITH_DESIGN(...) {__VA_ARGS__, self->design}
#define CALL(function, inputs, outputs)                                \
    do {                                                               \
        const double *in[function##_SZ_ARG] = WITH_DESIGN inputs;      \
        double *out[function##_SZ_RES] = LIST outputs;                 \
        function(in, out, self->integers, self->reals, 0);             \
    } while (0)

enum { SECONDS, QP_STATUS, QP_ITERATIONS, SOLVES, COST, WHOLE_SOLVES, EXCESS }; /* the report */
enum { QP_GAVE_NAN = 3 };                                                        /* as HPIPM has it */

DEFINE_GENERATED(whole);
#if POLYTOPE
DEFINE_GENERATED(relaxed); /* its variables are the first of the whole program's */
#endif

typedef struct {
    double x[STAGE_STATES], u[STAGE_CONTROLS];
} Iterate;

typedef struct {
    double parameters[PARAMETERS], anchor[POINT], rest[FACETS];
} Stage;

typedef struct {
    int stages;
    Program whole, relaxed;
    const double *design, *common, *reference, *previous, *tables; /* Python's buffers */
    double *plan, *report;
    double precision; /* the complementarity at which a QP ends */
    Stage *stage;
    Iterate *trial, *best, *challenger; /* each of stages + 1 */
    double reals[WORK_REALS];
    casadi_int integers[WORK_INTEGERS];
} Driver;

Driver *dampc_create(int horizon, const double *design, const double *common, const double *reference,
                     const double *previous, const double *tables, double *plan, double *report) {
    Driver *self = calloc(1, sizeof(Driver));
    self->stages = horizon + 1;
    self->common = common, self->reference = reference, self->previous = previous, self->tables = tables;
    self->design = design, self->plan = plan, self->report = report;
    self->stage = calloc(self->stages + 1, sizeof(Stage));
    self->trial = calloc(self->stages + 1, sizeof(Iterate));
    self->best = calloc(self->stages + 1, sizeof(Iterate));
    self->challenger = calloc(self->stages + 1, sizeof(Iterate));
    open_program(&self->whole, &whole_generated, self->stages, design);
#if POLYTOPE
    open_program(&self->relaxed, &relaxed_generated, self->stages, design);
#endif
    return self;
}

void dampc_destroy(Driver *self) {
    close_program(&self->whole), close_program(&self->relaxed);
    free(self->stage), free(self->trial), free(self->best), free(self->challenger), free(self);
}

static void swap(Iterate **a, Iterate **b) {
    Iterate *kept = *a;
    *a = *b, *b = kept;
}

/* Fill every stage's parameters, and anchor the rollouts on the last plan's policy. */
static void prepare(Driver *self) {
    double steady[POINT * (OUTPUTS + 1)], moving[POINT * STATES], state[STAGE_STATES], next[STATES], whole = 1;
    CALL(setpoint_maps, (self->common + AT_ESTIMATE, self->common + AT_RESTING_BIAS), (steady, moving));
    for (int l = self->stages - 1; l >= 0; l--) {
        double index = l, *own = self->stage[l].parameters;
        const double *later = self->stage[l + 1].parameters + COMMON;
        COPY(own, self->common, COMMON);
        CALL(schedule, (own, &index, self->reference + l * OUTPUTS, steady, moving, later), (own + COMMON));
    }
    CALL(start, (self->common, &whole), (state));
    for (int l = 0; l < self->stages; l++) {
        double *own = self->stage[l].parameters, carried[STATES];
#if !POLYTOPE
        COPY(own + COMMON + SCHEDULE, self->tables + l * OWN, OWN);
#endif
        CALL(follow, (own, state, self->previous + l * POINT), (self->stage[l].anchor, carried, next));
#if POLYTOPE
        COPY(own + COMMON + SCHEDULE, carried, STATES);
        if (l) COPY(self->stage[l - 1].parameters + COMMON + SCHEDULE + STATES, carried, STATES);
#endif
        COPY(state, next, STATES);
    }
}

/* The exact predicted cost of following the anchors, or else the setpoints, with `nudge` added to the
 * first free input and the parameter set scaled by `width`. Gives up once the cost passes `ceiling`. */
static double roll_out(Driver *self, Iterate *path, int from_setpoints, const double *nudge, double width,
                       double ceiling) {
    static const double none[INPUTS];
    int nudged = self->common[AT_HOLD] != 0;
    double total = 0, cost;
    CALL(start, (self->common, &width), (path[0].x));
    for (int l = 0; l < self->stages && total < ceiling; l++) {
        const double *own = self->stage[l].parameters, *anchor = from_setpoints ? own + COMMON : self->stage[l].anchor;
        CALL(advance, (own, path[l].x, anchor, nudge && l == nudged ? nudge : none), (path[l].u, path[l + 1].x, &cost));
        total += cost;
    }
    return total;
}

/* One SQP_RTI iteration of `program` from `path`, in place. Returns the exact predicted cost of the result, which
 * becomes the anchors; infinity if the QP was not solved. Uses `trial`. */
static double iterate(Driver *self, Program *program, Iterate *path) {
    for (int l = 0; l < self->stages; l++) set_parameters(program, l, self->stage[l].parameters);
    for (int l = 0; l <= self->stages; l++) {
        SET_GUESS(program, l, "x", path[l].x);
        SET_GUESS(program, l, "u", path[l].u);
    }
    SET_BOUND(program, 0, "lbx", path[0].x);
    SET_BOUND(program, 0, "ubx", path[0].x);
    set_option(program, "qp_tol_comp", self->precision);
    int status = solve_program(program), iterations;
    double seconds, sum = 0;
    GET_FIGURE(program, "time_tot", &seconds);
    GET_FIGURE(program, "qp_iter", &iterations);
    self->report[SECONDS] += seconds, self->report[QP_ITERATIONS] += iterations, self->report[SOLVES] += 1;
    self->report[WHOLE_SOLVES] += program == &self->whole;
    for (int l = 0; l < self->stages; l++) {
        ocp_nlp_out_get(program->config, program->dims, program->out, l + 1, "x", path[l + 1].x);
        ocp_nlp_out_get(program->config, program->dims, program->out, l, "u", path[l].u);
        COPY(self->stage[l].anchor, path[l].x, STATES);
        COPY(self->stage[l].anchor + STATES, path[l].u, INPUTS);
        for (int i = 0; i < STAGE_CONTROLS; i++) sum += path[l].u[i];
    }
    self->report[QP_STATUS] = status ? status : isfinite(sum) ? 0 : QP_GAVE_NAN;
    if (self->report[QP_STATUS] == 0) return roll_out(self, self->trial, 0, NULL, 1, INFINITY);
    /* A failure can leave NaN anywhere in the solver's memory. */
    close_program(program);
    open_program(program, program->generated, self->stages, self->design);
    return INFINITY;
}

/* The limits hold the robust tube back, and learning would slim it. Put that saving, which the last QP's
 * multipliers measure, on the predicted set. Returns the new cost of the anchors. */
static double add_shadow_prices(Driver *self) {
    Program *whole = &self->whole;
    double multipliers[2 * (BOXES + ROWS)], saving[UNKNOWNS + 1];
    for (int l = 1; l < self->stages; l++) {
        double *own = self->stage[l].parameters;
        ocp_nlp_out_get(whole->config, whole->dims, whole->out, l, "lam", multipliers);
        /* Lower sides come first, and bounds before rows. */
        CALL(shadow_price, (own, self->best[l].x, self->best[l].u, multipliers + 2 * BOXES + ROWS), (saving));
        for (int p = 0; p < UNKNOWNS; p++) own[AT_SHADOW_PRICE + p] = SHADOW_PRICE_SHARE * saving[p];
    }
#ifdef AT_MEMORY /* a back-off is owed to what was unknown in the stages before its own */
    for (int p = 0; p < UNKNOWNS; p++) {
        double memory = self->common[AT_MEMORY], owed = 0;
        for (int l = self->stages - 1; l > 0; l--) {
            double *price = self->stage[l].parameters + AT_SHADOW_PRICE + p, own = *price;
            *price = (1 - memory) * owed, owed = memory * owed + own;
        }
    }
#endif
    return roll_out(self, self->trial, 0, NULL, 1, INFINITY);
}

/* The cost of `trial`, if it taught only what `best` does. */
static double cost_as_taught_by_best(Driver *self) {
    static const double none[INPUTS];
    Iterate now = self->trial[0], next;
    double total = 0, cost, anchor[POINT];
    for (int l = 0; l < self->stages; l++, now = next) {
        COPY(anchor, self->trial[l].x, STATES);
        COPY(anchor + STATES, self->trial[l].u, INPUTS);
        COPY(now.x + STATES, self->best[l].x + STATES, UNKNOWNS); /* ρ follows x̂ */
        CALL(advance, (self->stage[l].parameters, now.x, anchor, none), (next.u, next.x, &cost));
        total += cost;
    }
    return total;
}

/* Learning is flat until the excitation beats the noise, so an iteration cannot find it. Try the
 * setpoints and probes of them and of the solution; return whether one, left in `challenger`, beats `cost`. */
static int challenge(Driver *self, double cost) {
    static const double probes[] = {0, 0.4, -0.4, 0.1, -0.1, 0.02, -0.02};
    double ceiling = 0.99 * cost, least_lesson = 0.002 * cost; /* smaller gains are not worth a second iteration */
    int found = 0;
    for (int from_setpoints = 1; from_setpoints >= 0; from_setpoints--) {
        /* No probe can teach more than everything, and each costs about what its input does. */
        double knowing = roll_out(self, self->trial, from_setpoints, NULL, 0, ceiling);
        for (int input = 0; input < INPUTS; input++)
            for (size_t probe = input || !from_setpoints; probe < sizeof probes / sizeof *probes; probe++) {
                double nudge[INPUTS] = {0}, price = self->common[AT_INPUT_WEIGHT + input * (INPUTS + 1)];
                nudge[input] = probes[probe];
                if (knowing + 0.5 * price * fabs(nudge[input]) >= ceiling) continue;
                double predicted = roll_out(self, self->trial, from_setpoints, nudge, 1, ceiling);
                /* All but learning is convex. So one that does not win by learning wins only by ignoring the limits. */
                if (predicted < ceiling && predicted < cost_as_taught_by_best(self) - least_lesson)
                    ceiling = predicted, found = 1, swap(&self->trial, &self->challenger);
            }
    }
    return found;
}

#if POLYTOPE
/* Write the plan. The solver chose the centres; the smallest sizes around them follow by a pass
 * forwards, and the largest that are still safe by a pass backwards. Returns the least size that the limits spare. */
static double write_plan(Driver *self, const Iterate *path) {
    const double *rates = self->common + AT_RATES, steps_left = self->common[AT_STEPS_LEFT];
    int invariant = !self->common[AT_SHRINK] || steps_left >= self->stages;
    int last = invariant ? self->stages - 1 : (int)steps_left;
    double size = 0, spare = INFINITY;
    for (int l = 0; l <= last; l++) {
        double *row = self->plan + l * SECTION, *rest = self->stage[l].rest, next = 0;
        CALL(section, (self->stage[l].parameters, path[l].x, path[l].u, path[l + 1].x), (row, rest, row + SECTION - 1));
        for (int i = 0; i < FACETS; i++) {
            next = fmax(next, rest[i] + rates[i] * size);
            if (l == last && invariant) size = fmax(size, rest[i] / (1 - rates[i]));
        }
        row[SECTION - 2] = size;
        spare = fmin(spare, row[SECTION - 1] - size);
        size = next;
    }
    for (int l = last; l >= 0; l--) {
        double *row = self->plan + l * SECTION, room = l ? row[SECTION - 1] : 0;
        for (int i = 0; i < FACETS && l < last; i++)
            if (rates[i] > 0) room = fmin(room, (row[2 * SECTION - 1] - self->stage[l].rest[i]) / rates[i]);
        row[SECTION - 1] = fmax(room, row[SECTION - 2]);
    }
    return spare;
}

static int write_plan_if_it_fits(Driver *self, const Iterate *path) { return write_plan(self, path) >= SIZE_TO_SPARE; }
#else
/* Write the plan, whose last columns are the levels. Returns the least that any row of the tube spares. */
static double write_plan(Driver *self, const Iterate *path) {
    double spare = INFINITY, miss;
    for (int l = 0; l < self->stages; l++) {
        double *row = self->plan + l * SECTION, *levels = row + SECTION - TUBE_COLUMNS;
        CALL(section, (self->stage[l].parameters, path[l].x, path[l].u, path[l + 1].x), (row, levels, &miss));
        spare = fmin(spare, -miss);
    }
    return spare;
}
#endif

/* Begin `best` as the last plan's policy. */
static void start_from_last_plan(Driver *self) {
    prepare(self);
    roll_out(self, self->best, 0, NULL, 1, INFINITY);
}

static int values_learning(const Driver *self) {
    return self->common[AT_CAUTION] > 0 && self->common[AT_LOOKAHEAD] > 0 && UNKNOWNS;
}

/* Iterate from a challenger too, if one promises less than the `cost` of `best`. Returns whether it took its place. */
static int improve(Driver *self, Program *program, double cost) {
    double rival = values_learning(self) && challenge(self, cost) ? iterate(self, program, self->challenger) : INFINITY;
    self->report[COST] = fmin(rival, cost);
    if (rival < cost) swap(&self->best, &self->challenger);
    return rival < cost;
}

#if POLYTOPE
/* Solve without the robust tube. Returns whether the tube around the result fits, and is now the plan. */
static int solve_relaxed(Driver *self) {
    double cost = iterate(self, &self->relaxed, self->best);
    if (!isfinite(cost) || !write_plan_if_it_fits(self, self->best)) return 0;
    return !improve(self, &self->relaxed, cost) || write_plan_if_it_fits(self, self->best);
}
#endif

static int solve(Driver *self) {
    self->precision = self->common[AT_PRECISION];
    start_from_last_plan(self);
#if POLYTOPE
    if (write_plan_if_it_fits(self, self->best)) { /* no limit held the last plan back */
        if (solve_relaxed(self)) return 1;
        start_from_last_plan(self);
    }
#endif
    double cost = iterate(self, &self->whole, self->best);
    if (!isfinite(cost)) return 0;
    improve(self, &self->whole, values_learning(self) ? add_shadow_prices(self) : cost);
    /* HPIPM's fastest mode never looks at the rows' residuals. If it stopped too soon, go on. */
    double spare = write_plan(self, self->best);
    if (spare >= -ROW_TOLERANCE) return 1;
    self->precision *= 1e-3;
    if (!isfinite(iterate(self, &self->whole, self->best))) return spare >= -HALF_THE_MARGIN;
    write_plan(self, self->best);
    return 1;
}

/* Returns whether there is a plan. */
int dampc_solve(Driver *self) {
    double *report = self->report;
    report[SECONDS] = report[QP_ITERATIONS] = report[SOLVES] = report[WHOLE_SOLVES] = report[EXCESS] = 0;
    int solved = solve(self);
    for (int l = 0; l < self->stages && solved && self->common[AT_IS_SOFT]; l++)
        report[EXCESS] = fmax(report[EXCESS], self->best[l].u[AT_EXCESS]);
    return solved;
}
