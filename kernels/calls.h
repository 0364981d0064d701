/* How a kernel reads its arguments and makes its results. It needs Python's headers, but not NumPy's.
 *
 * A shape is a letter for each axis, as in "sn". The first array with a letter sets its size, and every later one must
 * agree. After any error, nothing more is read and FAILED is true: ask before the first look at a number.
 */
#ifndef DAMPC_CALLS_H
#define DAMPC_CALLS_H
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <math.h>

enum { MOST_ARRAYS = 32 };

typedef struct {
    char *data;
    Py_ssize_t stride[3];
    PyObject *object; /* borrowed from the call */
} View;

typedef struct {
    PyObject *const *arguments;
    Py_ssize_t sizes[128];
    Py_buffer buffers[MOST_ARRAYS];
    int held, failed;
} Call;

#pragma GCC visibility push(hidden) /* the module exports its entry point alone */

View read_array(Call *call, PyObject *object, const char *shape);
View read_field(Call *call, PyObject *owner, const char *name, const char *shape);
double read_number(Call *call, PyObject *owner, const char *name);
View new_array(Call *call, const char *shape);
void require(Call *call, int condition);

extern double ROUNDING, INTERIOR, ABSURD, JITTER_MARGIN; /* of dampc_ros/tolerances.py */

#define KERNEL(name) PyObject *name(Call *call)
#define ARRAY(argument, shape) read_array(call, call->arguments[argument], shape)
#define FIELD(argument, name, shape) read_field(call, call->arguments[argument], name, shape)
#define NUMBER(argument) read_number(call, call->arguments[argument], NULL)
#define NUMBER_FIELD(argument, name) read_number(call, call->arguments[argument], name)
#define SIZE(letter) (call->sizes[letter])
#define FAILED (call->failed)
#define EACH(index, count) for (Py_ssize_t index = 0; index < (count); index++)

#define AT3(view, i, j, k) \
    (*(double *)((view).data + (i) * (view).stride[0] + (j) * (view).stride[1] + (k) * (view).stride[2]))
#define AT2(view, i, j) AT3(view, i, j, 0)
#define AT(view, i) AT3(view, i, 0, 0)

/* As NumPy's, and unlike C's, these pass a NaN on. */
static inline double larger(double a, double b) { return a > b || isnan(a) ? a : b; }
static inline double smaller(double a, double b) { return a < b || isnan(a) ? a : b; }

/* Row `i` of `matrix` times the first `count` of `values`. */
static inline double row_times(View matrix, Py_ssize_t i, const double *values, Py_ssize_t count) {
    double sum = 0;
    EACH(j, count) sum += AT2(matrix, i, j) * values[j];
    return sum;
}

/* The same for row (i, j) of a stack of matrices. */
static inline double stacked_row_times(View stack, Py_ssize_t i, Py_ssize_t j, const double *values, Py_ssize_t count) {
    double sum = 0;
    EACH(k, count) sum += AT3(stack, i, j, k) * values[k];
    return sum;
}

/* Copies `count` of `view` to `to`. Returns where the next part goes. */
static inline double *append(double *to, View view, Py_ssize_t count) {
    EACH(i, count) to[i] = AT(view, i);
    return to + count;
}

#endif
