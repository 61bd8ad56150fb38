/*
 * The base class of FdrClient. The interpreter's lock makes threads take turns at the ring, and is never given up
 * inside an append. Any Python code that runs before it can close the client or fork, so that is checked afterwards.
 */
#include "module.h"

enum { MAX_KINDS = 4096, MAX_ENTRIES_A_KIND = 48, MAX_CHILDREN = 256 };

typedef struct ring_object {
  PyObject ob_base;
  /* NULL once it is closed. */
  fc_fdr *fdr;
  /* Rises when `fdr` is replaced, which ends its kinds. */
  size_t generation;
  fc_fdr_stats final_stats;
  /* From each name to a capsule with its `fc_inferred_kind`. */
  PyObject *kinds;
  /* FdrClient._describe, unbound. */
  PyObject *describe;
  fc_fdr_options options;
  char runtime_dir[FC_MAX_DIR_BYTES];
  char first_id[FC_MAX_ID_LENGTH + 1];
  char producer_id[FC_MAX_ID_LENGTH + 1];
  char last_error[512];
} ring_object;

static PyObject *open_ring(PyObject *object, PyObject *args) {
  ring_object *self = (ring_object *)object;
  const char *producer_id;
  const char *runtime_dir;
  Py_ssize_t capacity;
  int overflow;
  fc_dir dir;
  if (!PyArg_ParseTuple(args, "syni", &producer_id, &runtime_dir, &capacity, &overflow)) return NULL;
  if (self->kinds != NULL) return PyErr_Format(PyExc_RuntimeError, "A client opens once. Make another.");
  /* Found once, so that a forked child uses the same folder wherever it has moved to. */
  fc_status status = fc_find_runtime_dir(&dir, runtime_dir);
  if (status != FC_OK) return fc_raise(status);
  memcpy(self->runtime_dir, dir.path, sizeof dir.path);
  self->options = (fc_fdr_options){self->runtime_dir, (size_t)capacity, (fc_overflow)overflow};
  self->describe = PyObject_GetAttrString((PyObject *)Py_TYPE(object), "_describe");
  self->kinds = self->describe == NULL ? NULL : PyDict_New();
  if (self->kinds == NULL) return NULL;
  status = fc_fdr_open(&self->fdr, producer_id, &self->options);
  if (status != FC_OK) return fc_raise(status);
  PyOS_snprintf(self->first_id, sizeof self->first_id, "%s", producer_id);
  memcpy(self->producer_id, self->first_id, sizeof self->first_id);
  return fc_none();
}

/* A forked child gets a ring of its own. It takes the first free id, so that a pool's children reuse a few. */
static bool reopen_in_child(ring_object *self) {
  char id[sizeof self->producer_id];
  fc_fdr *own = NULL;
  fc_status status = FC_PRODUCER_IN_USE;
  for (int child = 1; child <= MAX_CHILDREN && status == FC_PRODUCER_IN_USE; child++) {
    PyOS_snprintf(id, sizeof id, "%.90s.child%d", self->first_id, child);
    status = fc_fdr_open(&own, id, &self->options);
  }
  if (status != FC_OK) return fc_raise(status) != NULL;
  fc_abandon(self->fdr);
  self->fdr = own;
  self->generation++;
  memcpy(self->producer_id, id, sizeof id);
  PyDict_Clear(self->kinds);
  return true;
}

static void free_kind(PyObject *capsule) {
  fc_inferred_kind *kind = PyCapsule_GetPointer(capsule, NULL);
  Py_XDECREF(kind->shape);
  Py_XDECREF(kind->names);
  PyMem_Free(kind);
}

static bool copy_name(PyObject *name, char into[FC_MAX_ID_LENGTH + 1]) {
  const char *text;
  if (!PyUnicode_Check(name)) return PyErr_Format(PyExc_TypeError, "a kind's name is a str") != NULL;
  if (!PyArg_Parse(name, "s", &text)) return false;
  if (!fc_check_name(text, true)) return fc_raise(FC_INVALID_ARGUMENT) != NULL;
  memcpy(into, text, strlen(text) + 1);
  return true;
}

static PyObject *add_kind(ring_object *self, PyObject *name) {
  fc_inferred_kind first = {.version = 1, .index = -1};
  if (!copy_name(name, first.name)) return NULL;
  if (PyDict_Size(self->kinds) >= MAX_KINDS)
    return PyErr_Format(PyExc_ValueError, "%s", fc_status_message(FC_TOO_MANY_KINDS));
  fc_inferred_kind *kind = PyMem_Malloc(sizeof *kind);
  if (kind == NULL) return PyErr_NoMemory();
  *kind = first;
  PyObject *capsule = PyCapsule_New(kind, NULL, free_kind);
  if (capsule == NULL) {
    PyMem_Free(kind);
    return NULL;
  }
  kind->shape = fc_new_shape(0);
  kind->names = kind->shape == NULL ? NULL : PyList_New(0);
  if (kind->names == NULL || PyDict_SetItem(self->kinds, name, capsule) != 0) Py_CLEAR(capsule);
  return capsule;
}

static bool is_usable(const ring_object *self, size_t generation) {
  if (self->fdr != NULL && !self->fdr->is_forked && self->generation == generation) return true;
  return PyErr_Format(PyExc_ValueError, "the client was closed, or the process forked, during the call") != NULL;
}

/* Gives the ring's table the kind's present shape. Without room for that, the last entry still decodes its records. */
static bool declare(ring_object *self, fc_inferred_kind *kind, size_t generation) {
  if (kind->entry_count >= MAX_ENTRIES_A_KIND) {
    kind->declared_version = kind->version;
    return true;
  }
  const size_t version = kind->version;
  const Py_ssize_t name_count = PyList_Size(kind->names);
  PyObject *entry = PyObject_CallFunction(self->describe, "OsON", self, kind->name, kind->shape,
                                          PyList_GetSlice(kind->names, 0, name_count));
  char *text;
  Py_ssize_t length;
  const bool is_described =
      entry != NULL && PyBytes_AsStringAndSize(entry, &text, &length) == 0 && is_usable(self, generation);
  /* Another thread may have declared a later shape meanwhile. */
  if (is_described && version > kind->declared_version) {
    /* The last quarter is kept for new kinds. */
    const size_t table_limit = kind->index < 0 ? FC_KINDS_BYTES : FC_KINDS_BYTES / 4 * 3;
    const int index = fc_declare_kind(&self->fdr->ring, text, (size_t)length, table_limit);
    kind->entry_count += index != kind->index;
    if (index >= 0) {
      kind->index = index;
      kind->declared_names = name_count;
    }
    kind->declared_version = version;
  }
  Py_XDECREF(entry);
  return is_described;
}

static bool read_captured_time(PyObject *given, uint64_t *captured_ns) {
  *captured_ns = FC_NOT_CAPTURED;
  if (given == Py_None) return true;
  PyObject *whole = PyNumber_Check(given) ? PyNumber_Long(given) : NULL;
  const long long ns = whole == NULL ? -1 : PyLong_AsLongLong(whole);
  Py_XDECREF(whole);
  *captured_ns = (uint64_t)ns;
  if (ns >= 0) return true;
  PyErr_Clear();
  return PyErr_Format(PyExc_ValueError, "captured_at_ns: expected what time.monotonic_ns() gives, found %R", given) !=
         NULL;
}

/* False after an exception. Otherwise `*status` says what the ring did. */
static bool append(ring_object *self, PyObject *name, PyObject *payload, PyObject *captured, fc_status *status) {
  if (FC_RARELY(self->fdr->is_forked) && !reopen_in_child(self)) return false;
  const size_t generation = self->generation;
  const size_t limit = self->fdr->max_payload_bytes;
  uint64_t captured_ns;
  if (!read_captured_time(captured, &captured_ns)) return false;
  PyObject *capsule = PyDict_GetItem(self->kinds, name);
  Py_XINCREF(capsule);
  if (capsule == NULL && (capsule = add_kind(self, name)) == NULL) return false;

  fc_inferred_kind *kind = PyCapsule_GetPointer(capsule, NULL);
  fc_packer packer;
  bool is_ready = fc_pack(&packer, kind, limit, payload) &&
                  (kind->version == kind->declared_version || declare(self, kind, generation)) &&
                  is_usable(self, generation);
  if (is_ready && kind->index < 0)
    is_ready = PyErr_Format(PyExc_ValueError, "%s", fc_status_message(FC_TOO_MANY_KINDS)) != NULL;
  if (is_ready)
    *status = fc_publish_packed(self->fdr, kind->name, (uint16_t)kind->index, packer.bytes, packer.length, captured_ns);
  fc_free_packer(&packer);
  Py_DECREF(capsule);
  return is_ready;
}

static PyObject *fail(ring_object *self, const char *message) {
  PyOS_snprintf(self->last_error, sizeof self->last_error, "%s", message);
  return PyBool_FromLong(false);
}

/* Turns the exception into a refusal that the flight counts. Ctrl-C, sys.exit and a signal handler's go on. */
static PyObject *refuse(ring_object *self, PyObject *name) {
  const bool is_exception = PyErr_ExceptionMatches(PyExc_Exception);
  PyObject *type;
  PyObject *error;
  PyObject *trace;
  PyErr_Fetch(&type, &error, &trace);
  PyErr_NormalizeException(&type, &error, &trace);
  const bool is_error = is_exception && !fc_is_from_signal_handler(trace);
  PyObject *text = PyUnicode_FromFormat(is_error ? "%.100S: %S" : "%.100S: %R", name, error);
  PyObject *utf8 = text == NULL ? NULL : fc_utf8_of(text);
  PyErr_Clear();
  PyObject *result =
      fail(self, utf8 == NULL ? "A payload raised an exception that cannot be printed." : PyBytes_AsString(utf8));
  if (self->fdr != NULL) fc_refuse(self->fdr, NULL, self->last_error);
  Py_XDECREF(utf8);
  Py_XDECREF(text);
  PyErr_Restore(type, error, trace);
  if (is_error)
    PyErr_Clear();
  else
    Py_CLEAR(result);
  return result;
}

static PyObject *publish(PyObject *object, PyObject *args, PyObject *keywords) {
  static char *parameters[] = {"kind", "payload", "captured_at_ns", NULL};
  ring_object *self = (ring_object *)object;
  PyObject *name;
  PyObject *payload;
  PyObject *captured = Py_None;
  if (keywords == NULL && PyTuple_Size(args) == 2) {
    name = PyTuple_GetItem(args, 0);
    payload = PyTuple_GetItem(args, 1);
  } else if (!PyArg_ParseTupleAndKeywords(args, keywords, "OO|$O:publish", parameters, &name, &payload, &captured)) {
    return NULL;
  }
  if (self->fdr == NULL) return fail(self, "The client is closed. Open another to publish.");
  fc_status status;
  if (!append(self, name, payload, captured, &status)) return refuse(self, name);
  if (status != FC_OK) return fail(self, fc_status_message(status));
  return PyBool_FromLong(true);
}

static PyObject *forget_kind(PyObject *object, PyObject *name) {
  const ring_object *self = (ring_object *)object;
  char checked[FC_MAX_ID_LENGTH + 1];
  if (!copy_name(name, checked)) return NULL;
  if (self->kinds != NULL && PyDict_GetItem(self->kinds, name) != NULL && PyDict_DelItem(self->kinds, name) != 0)
    return NULL;
  return fc_none();
}

static PyObject *get_state(PyObject *object, PyObject *Py_UNUSED(args)) {
  const ring_object *self = (ring_object *)object;
  const fc_fdr_stats stats = self->fdr == NULL ? self->final_stats : fc_fdr_get_stats(self->fdr);
  return Py_BuildValue("KKKNyy", (unsigned long long)stats.published, (unsigned long long)stats.refused,
                       (unsigned long long)stats.unsynced, PyBool_FromLong(stats.is_recording && self->fdr != NULL),
                       self->producer_id, self->last_error);
}

static void release(ring_object *self, bool is_meant) {
  if (self->fdr == NULL) return;
  self->final_stats = fc_fdr_get_stats(self->fdr);
  if (is_meant)
    fc_fdr_close(self->fdr);
  else
    fc_abandon(self->fdr);
  self->fdr = NULL;
}

static PyObject *close_ring(PyObject *self, PyObject *is_meant) {
  release((ring_object *)self, is_meant == Py_True);
  return fc_none();
}

/* This also runs when an uncaught exception ends the program, so the silence that follows is not taken as meant. */
static void destroy(PyObject *self) {
  release((ring_object *)self, false);
  Py_XDECREF(((ring_object *)self)->kinds);
  Py_XDECREF(((ring_object *)self)->describe);
  fc_free_object(self);
}

static PyMethodDef methods[] = {
    {"publish", (PyCFunction)(void (*)(void))publish, METH_VARARGS | METH_KEYWORDS,
     "publish($self, kind, payload, *, captured_at_ns=None)\n--\n\n"
     "Copies a record into the ring. It never waits. If it returns False, the flight counts the loss, and "
     "`last_error` says why."},
    {"_open", open_ring, METH_VARARGS, NULL},
    {"_forget", forget_kind, METH_O, NULL},
    {"_state", get_state, METH_NOARGS, NULL},
    {"_close", close_ring, METH_O, NULL},
    {0},
};
static PyType_Slot slots[] = {
    {Py_tp_new, (void *)PyType_GenericNew}, {Py_tp_dealloc, (void *)destroy}, {Py_tp_methods, methods}, {0}};
PyType_Spec fc_ring_spec = {"flight_companion._native.Ring", sizeof(ring_object), 0,
                            Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE, slots};
