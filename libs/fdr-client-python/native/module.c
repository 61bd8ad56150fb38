#include "module.h"

static const char *code_of(fc_status status) {
  switch (status) {
    case FC_PRODUCER_IN_USE:
      return "producer_in_use";
    case FC_RUNTIME_DIR_UNUSABLE:
      return "runtime_dir_unusable";
    case FC_UNSUPPORTED_VERSION:
      return "unsupported_version";
    default:
      return "invalid_config";
  }
}

PyObject *fc_raise(fc_status status) {
  if (status == FC_OUT_OF_MEMORY) return PyErr_NoMemory();
  PyObject *message = PyUnicode_DecodeUTF8(fc_last_error(), (Py_ssize_t)strlen(fc_last_error()), "replace");
  PyObject *errors = message == NULL ? NULL : PyImport_ImportModule("flight_companion._errors");
  PyObject *error =
      errors == NULL ? NULL : PyObject_CallMethod(errors, "CompanionError", "sO", code_of(status), message);
  if (error != NULL) PyErr_SetObject((PyObject *)Py_TYPE(error), error);
  Py_XDECREF(error);
  Py_XDECREF(errors);
  Py_XDECREF(message);
  return NULL;
}

void fc_free_object(PyObject *self) {
  PyTypeObject *type = Py_TYPE(self);
  ((freefunc)PyType_GetSlot(type, Py_tp_free))(self);
  Py_DECREF((PyObject *)type);
}

static bool add_type(PyObject *module, const char *name, PyType_Spec *spec) {
  PyObject *type = PyType_FromSpec(spec);
  if (type != NULL && PyModule_AddObject(module, name, type) == 0) return true;
  Py_XDECREF(type);
  return false;
}

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "flight_companion._native", .m_size = -1};

PyMODINIT_FUNC PyInit__native(void) {
  PyObject *module = fc_prepare_packing() ? PyModule_Create(&definition) : NULL;
  if (module != NULL && !(add_type(module, "Ring", &fc_ring_spec) && add_type(module, "Thermal", &fc_thermal_spec)))
    Py_CLEAR(module);
  return module;
}
