/* Packs a Python value in the ring's `tagged` layout, and learns its kind's shape on the way. */
#ifndef FC_PYTHON_PACKER_H
#define FC_PYTHON_PACKER_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "client.h"

/* What is known of one kind. */
typedef struct fc_inferred_kind {
  char name[FC_MAX_ID_LENGTH + 1];
  /* A `Shape`, as in _schema.py. */
  PyObject *shape;
  /* The field names that have an index, as a list that only grows. */
  PyObject *names;
  size_t shape_count;
  /* Rises with each change of the shape. */
  size_t version;
  /* Its payloads need Python code to convert them, during which other threads can change their dicts and lists. */
  bool needs_copies;

  /* The latest entry in the ring's table, which knows the first `declared_names` names. -1 before the first. */
  int index;
  Py_ssize_t declared_names;
  size_t declared_version;
  int entry_count;
} fc_inferred_kind;

/* One for each call, because converting a value runs Python code, during which any thread may publish. */
typedef struct fc_packer {
  fc_inferred_kind *kind;
  bool walks_copies;
  /* In the copies of dicts and lists that are being walked. */
  size_t copied_items;
  unsigned char *bytes;
  size_t length;
  size_t capacity;
  size_t limit;
  unsigned char first_bytes[1024];
} fc_packer;

/* As Python's own calls do, those that return false or NULL have raised an exception. */
FC_INTERNAL bool fc_prepare_packing(void);
FC_INTERNAL PyObject *fc_new_shape(Py_ssize_t name_index);
FC_INTERNAL PyObject *fc_utf8_of(PyObject *text);

/* `trace` is an exception's traceback, or NULL. It raises nothing. */
FC_INTERNAL bool fc_is_from_signal_handler(PyObject *trace);

/* Call `fc_free_packer` afterwards, whatever the result. */
FC_INTERNAL bool fc_pack(fc_packer *out, fc_inferred_kind *kind, size_t limit, PyObject *payload);
FC_INTERNAL void fc_free_packer(fc_packer *out);

#endif
