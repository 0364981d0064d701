/* The module dampc_ros._kernels: small functions that run at every reading or sample.
 *
 * Each has a NumPy form of the same name in the package, marked `@compiled`, which says what it does.
 */
#include "calls.h"

enum { LONGEST_AXIS = 10000 }; /* of any but the rows, r: kernels keep vectors on the stack */

#define KERNELS(X)          \
    X(worst_excess, 5)      \
    X(share_towards, 6)     \
    X(to_scaled, 3)         \
    X(stepped, 3)           \
    X(radii_away, 3)        \
    X(radius_and_pace, 3)   \
    X(timing_slack, 5)      \
    X(residual_terms, 3)    \
    X(facet_rows, 4)        \
    X(room_in_box, 4)       \
    X(in_unit_box, 3)       \
    X(size_to_hold, 3)

static PyObject *numpy_empty, *numpy_array;
double ROUNDING, INTERIOR, ABSURD, JITTER_MARGIN;

static View failed(Call *call) {
    call->failed = 1;
    return (View){0};
}

void require(Call *call, int condition) {
    if (call->failed || condition) return;
    PyErr_SetString(PyExc_ValueError, "the shapes of the arrays do not fit together");
    call->failed = 1;
}

static int holds_doubles(PyObject *object, Py_buffer *buffer) {
    if (PyObject_GetBuffer(object, buffer, PyBUF_RECORDS_RO) < 0) {
        PyErr_Clear();
        return 0;
    }
    if (buffer->format && strcmp(buffer->format, "d") == 0) return 1;
    PyBuffer_Release(buffer);
    return 0;
}

View read_array(Call *call, PyObject *object, const char *shape) {
    require(call, call->held < MOST_ARRAYS);
    if (call->failed) return failed(call);
    Py_buffer *buffer = &call->buffers[call->held];
    if (!holds_doubles(object, buffer)) {
        PyObject *converted = PyObject_CallFunction(numpy_array, "Os", object, "float64");
        int status = converted ? PyObject_GetBuffer(converted, buffer, PyBUF_RECORDS_RO) : -1;
        Py_XDECREF(converted); /* the buffer keeps it */
        if (status < 0) return failed(call);
    }
    call->held++;
    require(call, buffer->ndim == (int)strlen(shape));
    View view = {buffer->buf, {0}, buffer->obj};
    for (int axis = 0; !call->failed && axis < buffer->ndim; axis++) {
        Py_ssize_t *size = &call->sizes[(int)shape[axis]];
        require(call, *size < 0 || *size == buffer->shape[axis]);
        require(call, shape[axis] == 'r' || buffer->shape[axis] <= LONGEST_AXIS);
        *size = buffer->shape[axis], view.stride[axis] = buffer->strides[axis];
    }
    return view;
}

View read_field(Call *call, PyObject *owner, const char *name, const char *shape) {
    PyObject *field = call->failed ? NULL : PyObject_GetAttrString(owner, name);
    if (!field) return failed(call);
    View view = read_array(call, field, shape);
    Py_DECREF(field);
    return view;
}

double read_number(Call *call, PyObject *owner, const char *name) {
    if (call->failed) return NAN;
    PyObject *field = name ? PyObject_GetAttrString(owner, name) : Py_NewRef(owner);
    double value = field ? PyFloat_AsDouble(field) : NAN;
    Py_XDECREF(field);
    call->failed = PyErr_Occurred() != NULL;
    return value;
}

/* Of one or two axes, whose sizes are known. */
View new_array(Call *call, const char *shape) {
    if (call->failed) return failed(call);
    Py_ssize_t rows = call->sizes[(int)shape[0]];
    PyObject *array = shape[1] ? PyObject_CallFunction(numpy_empty, "((nn))", rows, call->sizes[(int)shape[1]])
                               : PyObject_CallFunction(numpy_empty, "n", rows);
    if (!array) return failed(call);
    View view = read_array(call, array, shape);
    Py_DECREF(array);
    return view;
}

static PyObject *run(PyObject *(*kernel)(Call *), PyObject *const *arguments, Py_ssize_t given, Py_ssize_t wanted) {
    if (given != wanted) return PyErr_Format(PyExc_TypeError, "expected %zd arguments, got %zd", wanted, given);
    Call call;
    call.arguments = arguments, call.held = call.failed = 0;
    memset(call.sizes, -1, sizeof call.sizes);
    PyObject *result = kernel(&call);
    while (call.held) PyBuffer_Release(&call.buffers[--call.held]);
    return result;
}

#define DEFINE(name, count)                                                                          \
    KERNEL(name);                                                                                    \
    static PyObject *call_##name(PyObject *module, PyObject *const *arguments, Py_ssize_t given) {   \
        return run(name, arguments, given, count);                                                   \
    }
#define LIST(name, count) {#name, (PyCFunction)(void (*)(void))call_##name, METH_FASTCALL, NULL},

KERNELS(DEFINE)
static PyMethodDef methods[] = {KERNELS(LIST){NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_kernels", NULL, -1, methods};

static int read_tolerances(void) {
    Call call = {.failed = 0};
    PyObject *module = PyImport_ImportModule("dampc_ros.tolerances");
    if (!module) return 0;
    ROUNDING = read_number(&call, module, "ROUNDING");
    INTERIOR = read_number(&call, module, "INTERIOR");
    ABSURD = read_number(&call, module, "ABSURD");
    JITTER_MARGIN = read_number(&call, module, "JITTER_MARGIN");
    Py_DECREF(module);
    return !call.failed;
}

PyMODINIT_FUNC PyInit__kernels(void) {
    if (!read_tolerances()) return NULL;
    PyObject *numpy = PyImport_ImportModule("numpy");
    if (!numpy) return NULL;
    numpy_empty = PyObject_GetAttrString(numpy, "empty");
    numpy_array = numpy_empty ? PyObject_GetAttrString(numpy, "array") : NULL;
    Py_DECREF(numpy);
    return numpy_array ? PyModule_Create(&definition) : NULL;
}
