#include "module.h"

#include <flight_companion/thermal.h>

typedef struct thermal_object {
  PyObject ob_base;
  fc_thermal *reader;
} thermal_object;

static PyObject *create(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
  const char *runtime_dir;
  fc_thermal *reader;
  if (!PyArg_ParseTuple(args, "y", &runtime_dir)) return NULL;
  const fc_status status = fc_thermal_open(&reader, runtime_dir);
  if (status != FC_OK) return fc_raise(status);
  PyObject *self = PyType_GenericAlloc(type, 0);
  if (self == NULL)
    fc_thermal_close(reader);
  else
    ((thermal_object *)self)->reader = reader;
  return self;
}

static void destroy(PyObject *self) {
  fc_thermal_close(((thermal_object *)self)->reader);
  fc_free_object(self);
}

static PyObject *number_or_none(double value) { return isnan(value) ? fc_none() : PyFloat_FromDouble(value); }

static PyObject *read_state(PyObject *self, PyObject *Py_UNUSED(args)) {
  const fc_thermal_state state = fc_thermal_read(((thermal_object *)self)->reader);
  return Py_BuildValue("NNNNNNK", number_or_none(state.cpu_temp_c), number_or_none(state.gpu_temp_c),
                       number_or_none(state.measured_clock_mhz), PyBool_FromLong(state.thermal_throttle_active),
                       PyBool_FromLong(state.is_throttle_known), PyBool_FromLong(state.is_telemetry_available),
                       (unsigned long long)state.measured_at_ns);
}

static PyMethodDef methods[] = {{"read", read_state, METH_NOARGS, NULL}, {0}};
static PyType_Slot slots[] = {
    {Py_tp_new, (void *)create}, {Py_tp_dealloc, (void *)destroy}, {Py_tp_methods, methods}, {0}};
PyType_Spec fc_thermal_spec = {"flight_companion._native.Thermal", sizeof(thermal_object), 0, Py_TPFLAGS_DEFAULT,
                               slots};
