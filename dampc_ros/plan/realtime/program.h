/* One generated acados solver, behind the same few calls whichever it is. */
#include <stdlib.h>

#include "acados/ocp_nlp/ocp_nlp_common.h"
#include "acados_c/ocp_nlp_interface.h"
#include "sizes.h"

#define PARAMETERS (COMMON + SCHEDULE + OWN) /* of a stage, which change. The design's DATA numbers follow them */

/* What acados generates for each solver. The first argument of each function is that solver's own capsule. */
typedef struct Program Program;
typedef struct {
    void (*create)(Program *, double *steps);
    void (*destroy)(void *);
    void (*set_parameters)(void *, int stage, int *places, double *values, int count);
    void (*solve)(void *);
} Generated;

struct Program {
    const Generated *generated;
    int stages, places[PARAMETERS + DATA];
    void *capsule;
    ocp_nlp_config *config;
    ocp_nlp_dims *dims;
    ocp_nlp_in *in;
    ocp_nlp_out *out;
    ocp_nlp_solver *solver;
    void *options;
};

#define DEFINE_GENERATED(name)                                                                    \
    static void name##_create(Program *self, double *steps) {                                     \
        name##_solver_capsule *capsule = self->capsule = name##_acados_create_capsule();          \
        name##_acados_create_with_discretization(capsule, self->stages, steps);                   \
        self->config = capsule->nlp_config, self->dims = capsule->nlp_dims;                       \
        self->in = capsule->nlp_in, self->out = capsule->nlp_out;                                 \
        self->solver = capsule->nlp_solver, self->options = capsule->nlp_opts;                    \
    }                                                                                             \
    static void name##_destroy(void *capsule) {                                                   \
        name##_acados_free(capsule);                                                              \
        name##_acados_free_capsule(capsule);                                                      \
    }                                                                                             \
    static void name##_set_parameters(void *capsule, int stage, int *at, double *values, int n) { \
        name##_acados_update_params_sparse(capsule, stage, at, values, n);                        \
    }                                                                                             \
    static void name##_solve(void *capsule) { name##_acados_solve(capsule); }                     \
    static const Generated name##_generated = {name##_create, name##_destroy, name##_set_parameters, name##_solve}

/* acados prints to stdout when a QP fails, takes one that ran out of iterations as solved, and in some versions
 * gives NaN the code of another failure. Standing between it and HPIPM keeps it quiet, and gets HPIPM's own status. */
static _Thread_local int qp_status;
static int (*solve_qp)(void *, ocp_qp_xcond_solver_dims *, ocp_qp_in *, ocp_qp_out *, void *, void *, void *);

static int solve_qp_quietly(void *config, ocp_qp_xcond_solver_dims *dims, ocp_qp_in *in, ocp_qp_out *out,
                            void *options, void *memory, void *work) {
    solve_qp(config, dims, in, out, options, memory, work);
    ((ocp_qp_xcond_solver_config *)config)->memory_get(config, memory, "status", &qp_status);
    return ACADOS_SUCCESS;
}

static void set_option(Program *self, const char *name, double value) {
    ocp_nlp_solver_opts_set(self->config, self->options, name, &value);
}

static void open_program(Program *self, const Generated *generated, int stages, const double *design) {
    double *steps = malloc(stages * sizeof(double));
    for (int l = 0; l < stages; l++) steps[l] = 1.0;
    self->generated = generated, self->stages = stages;
    generated->create(self, steps);
    free(steps);
    for (int i = 0; i < PARAMETERS + DATA; i++) self->places[i] = i;
    for (int l = 0; l < stages; l++)
        generated->set_parameters(self->capsule, l, self->places + PARAMETERS, (double *)design, DATA);
    solve_qp = self->config->qp_solver->evaluate;
    self->config->qp_solver->evaluate = solve_qp_quietly;
    set_option(self, "qp_mu0", 0.3); /* the first complementarity; the variables are of size 1 or less */
}

static void set_parameters(Program *self, int stage, double *values) {
    self->generated->set_parameters(self->capsule, stage, self->places, values, PARAMETERS);
}

static void close_program(Program *self) {
    if (self->generated) self->generated->destroy(self->capsule);
}

/* One SQP_RTI iteration. Returns HPIPM's status. */
static int solve_program(Program *self) {
    self->generated->solve(self->capsule);
    return qp_status;
}
