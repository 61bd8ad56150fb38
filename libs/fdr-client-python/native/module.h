/* The parts of flight_companion._native, which _native.pyi declares. It keeps to the stable ABI of Python 3.8. */
#ifndef FC_PYTHON_MODULE_H
#define FC_PYTHON_MODULE_H

#include "packer.h"

FC_INTERNAL extern PyType_Spec fc_ring_spec;
FC_INTERNAL extern PyType_Spec fc_thermal_spec;

/* Raises a CompanionError with `fc_last_error`, and returns NULL. */
FC_INTERNAL PyObject *fc_raise(fc_status status);

/* Not with Py_RETURN_NONE and its like: the headers of 3.12 make them drop a reference on older versions. */
static inline PyObject *fc_none(void) { return Py_BuildValue(""); }

/* The end of each type's destructor. */
FC_INTERNAL void fc_free_object(PyObject *self);

#endif
