#include "packer.h"

/* docs/ring-format.md has the tags, and _schema.py the other two lists. */
enum { TAG_F64 = 0, TAG_I32 = 2, TAG_I64 = 8 };
enum { TAG_NULL = 16, TAG_FALSE, TAG_TRUE, TAG_TEXT, TAG_BYTES, TAG_LIST, TAG_OBJECT, TAG_TENSOR };
enum { IS_NULL = 1, IS_BOOL = 2, IS_NUMBER = 4, IS_TEXT = 8, IS_BYTES = 16, IS_LIST = 32, IS_OBJECT = 64 };
enum { SHAPE_TYPES, SHAPE_FIELDS, SHAPE_ITEM, SHAPE_NAME_INDEX };
enum { TENSOR_BYTES, TENSOR_DIMENSIONS, TENSOR_IS_BOOL };

enum {
  INLINE_NAME = 0xffff,
  MAX_DEPTH = 32,
  /* A name's index and a value's tag. */
  LEAST_FIELD_BYTES = 3,
  /* Past these, a value is recorded and the schema leaves it out. A dict that is keyed by ids reaches them. */
  MAX_SHAPES = 512,
  MAX_ENTRIES_WITH_NEW_FIELDS = 16,
  MAX_NAME_LENGTH = 200,
  /* As JSON. A longer name is spelt out in each record, so that none exceeds the recorder's limit for decoding. */
  MAX_INDEXED_NAME_BYTES = 64
};

/* From _convert.py. */
static PyObject *convert;
static PyObject *with_text_keys;
static PyObject *is_from_signal_handler;
static PyObject *tensor_type;

bool fc_prepare_packing(void) {
  PyObject *module = PyImport_ImportModule("flight_companion._convert");
  if (module == NULL) return false;
  convert = PyObject_GetAttrString(module, "convert");
  with_text_keys = convert == NULL ? NULL : PyObject_GetAttrString(module, "with_text_keys");
  is_from_signal_handler = with_text_keys == NULL ? NULL : PyObject_GetAttrString(module, "is_from_signal_handler");
  tensor_type = is_from_signal_handler == NULL ? NULL : PyObject_GetAttrString(module, "Tensor");
  Py_DECREF(module);
  return tensor_type != NULL;
}

bool fc_is_from_signal_handler(PyObject *trace) {
  if (trace == NULL) return false;
  PyObject *answer = PyObject_CallFunctionObjArgs(is_from_signal_handler, trace, NULL);
  const bool is_from_handler = answer != Py_False;
  Py_XDECREF(answer);
  PyErr_Clear();
  return is_from_handler;
}

PyObject *fc_new_shape(Py_ssize_t name_index) { return Py_BuildValue("[iNOn]", 0, PyDict_New(), Py_None, name_index); }

/* A file name that is not UTF-8 has lone surrogates. */
PyObject *fc_utf8_of(PyObject *text) {
  PyObject *bytes = PyUnicode_AsUTF8String(text);
  if (bytes != NULL || !PyErr_ExceptionMatches(PyExc_UnicodeError)) return bytes;
  PyErr_Clear();
  return PyUnicode_AsEncodedString(text, "utf-8", "backslashreplace");
}

static bool refuse_as_too_large(const fc_packer *out) {
  PyErr_Format(PyExc_ValueError,
               "the payload is over the limit of %zu bytes. The limit is a quarter of capacity_bytes, up to 1 MiB; "
               "split the payload or raise the capacity",
               out->limit);
  return false;
}

static bool grow(fc_packer *out, size_t count) {
  if (count > out->limit - out->length) return refuse_as_too_large(out);
  const size_t capacity = 2 * (out->length + count) < out->limit ? 2 * (out->length + count) : out->limit;
  unsigned char *bytes = PyMem_Malloc(capacity);
  if (bytes == NULL) return PyErr_NoMemory() != NULL;
  memcpy(bytes, out->bytes, out->length);
  fc_free_packer(out);
  out->bytes = bytes;
  out->capacity = capacity;
  return true;
}

static inline bool put(fc_packer *out, const void *bytes, size_t count) {
  if (FC_RARELY(count > out->capacity - out->length) && !grow(out, count)) return false;
  memcpy(out->bytes + out->length, bytes, count);
  out->length += count;
  return true;
}

static inline bool put_tag(fc_packer *out, unsigned char tag) { return put(out, &tag, 1); }

/* Takes over `bytes`, which is NULL after an exception. */
static bool put_counted(fc_packer *out, PyObject *bytes) {
  if (bytes == NULL) return false;
  const size_t size = (size_t)PyBytes_Size(bytes);
  const uint32_t count = (uint32_t)size;
  const bool is_put = put(out, &count, sizeof count) && put(out, PyBytes_AsString(bytes), size);
  Py_DECREF(bytes);
  return is_put;
}

/* A character takes a byte at least, so a huge text is refused before it is encoded. */
static bool put_text(fc_packer *out, PyObject *text) {
  if ((size_t)PyUnicode_GetLength(text) > out->limit) return refuse_as_too_large(out);
  return put_counted(out, fc_utf8_of(text));
}

/* A shape is NULL where nothing is learnt. Shapes are never removed, so a borrowed one stays valid. */
static inline bool note_type(fc_packer *out, PyObject *shape, long type) {
  const long types = shape == NULL ? type : PyLong_AsLong(PyList_GetItem(shape, SHAPE_TYPES));
  if (types & type) return true;
  out->kind->version++;
  PyObject *widened = PyLong_FromLong(types | type);
  return widened != NULL && PyList_SetItem(shape, SHAPE_TYPES, widened) == 0;
}

static bool may_learn(const fc_inferred_kind *kind) {
  return kind->shape_count < MAX_SHAPES && kind->entry_count < MAX_ENTRIES_WITH_NEW_FIELDS;
}

static bool find_item_shape(fc_packer *out, PyObject *shape, PyObject **item) {
  *item = NULL;
  if (shape == NULL) return true;
  if (PyList_GetItem(shape, SHAPE_ITEM) == Py_None && may_learn(out->kind)) {
    PyObject *made = fc_new_shape(INLINE_NAME);
    if (made == NULL) return false;
    out->kind->shape_count++;
    /* Allocating can run a finalizer, and so another thread. */
    if (PyList_GetItem(shape, SHAPE_ITEM) == Py_None)
      PyList_SetItem(shape, SHAPE_ITEM, made);
    else
      Py_DECREF(made);
  }
  if (PyList_GetItem(shape, SHAPE_ITEM) != Py_None) *item = PyList_GetItem(shape, SHAPE_ITEM);
  return true;
}

static size_t most_json_bytes(PyObject *utf8) {
  const unsigned char *bytes = (const unsigned char *)PyBytes_AsString(utf8);
  size_t total = 0;
  for (Py_ssize_t at = 0; at < PyBytes_Size(utf8); at++) {
    const bool is_escaped = bytes[at] < ' ' || bytes[at] == '"' || bytes[at] == '\\';
    total += is_escaped ? sizeof "\\u0000" - 1 : 1;
  }
  return total;
}

static bool learn_field(fc_inferred_kind *kind, PyObject *fields, PyObject *name, PyObject **field) {
  PyObject *utf8 = PyUnicode_AsUTF8String(name);
  if (utf8 == NULL) {
    PyErr_Clear();
    return true;
  }
  const bool is_indexed = most_json_bytes(utf8) <= MAX_INDEXED_NAME_BYTES;
  Py_DECREF(utf8);
  if (is_indexed && PyList_Append(kind->names, name) != 0) return false;
  PyObject *made = fc_new_shape(is_indexed ? PyList_Size(kind->names) - 1 : INLINE_NAME);
  if (made == NULL) return false;
  kind->shape_count++;
  const bool is_learnt = PyDict_GetItem(fields, name) != NULL || PyDict_SetItem(fields, name, made) == 0;
  Py_DECREF(made);
  *field = PyDict_GetItem(fields, name);
  return is_learnt;
}

static bool pack(fc_packer *out, PyObject *shape, PyObject *value, int depth);

/* Takes over `value`, which is NULL after an exception. */
static bool pack_owned(fc_packer *out, PyObject *shape, PyObject *value, int depth) {
  const bool is_packed = value != NULL && pack(out, shape, value, depth);
  Py_XDECREF(value);
  return is_packed;
}

/* Fails without an exception if the payload's own containers are being walked, and `fc_pack` starts again. */
static bool pack_converted(fc_packer *out, PyObject *shape, PyObject *function, PyObject *value, int depth) {
  out->kind->needs_copies = true;
  return out->walks_copies && pack_owned(out, shape, PyObject_CallFunctionObjArgs(function, value, NULL), depth);
}

static bool pack_field(fc_packer *out, PyObject *fields, PyObject *name, PyObject *value, int depth) {
  PyObject *field = fields == NULL ? NULL : PyDict_GetItem(fields, name);
  if (field == NULL && fields != NULL && may_learn(out->kind) && PyUnicode_GetLength(name) <= MAX_NAME_LENGTH &&
      !learn_field(out->kind, fields, name, &field))
    return false;
  /* Only an index that the ring's table has, so that the record decodes whether or not the new shape gets there. */
  const long index = field == NULL ? INLINE_NAME : PyLong_AsLong(PyList_GetItem(field, SHAPE_NAME_INDEX));
  const uint16_t code = index < out->kind->declared_names ? (uint16_t)index : INLINE_NAME;
  return put(out, &code, sizeof code) && (code != INLINE_NAME || put_text(out, name)) && pack(out, field, value, depth);
}

static bool pack_dict(fc_packer *out, PyObject *shape, PyObject *dict, int depth) {
  const size_t start = out->length;
  uint32_t count = 0;
  if (!note_type(out, shape, IS_OBJECT) || !put_tag(out, TAG_OBJECT) || !put(out, &count, sizeof count)) return false;
  PyObject *fields = shape == NULL ? NULL : PyList_GetItem(shape, SHAPE_FIELDS);
  PyObject *name;
  PyObject *value;
  for (Py_ssize_t at = 0; PyDict_Next(dict, &at, &name, &value); count++) {
    if (!PyUnicode_CheckExact(name)) {
      out->length = start;
      return pack_converted(out, shape, with_text_keys, dict, depth);
    }
    Py_INCREF(name);
    Py_INCREF(value);
    const bool is_packed = pack_field(out, fields, name, value, depth + 1);
    Py_DECREF(name);
    Py_DECREF(value);
    if (!is_packed) return false;
  }
  memcpy(out->bytes + start + 1, &count, sizeof count);
  return true;
}

static bool pack_sequence(fc_packer *out, PyObject *shape, PyObject *sequence, bool is_list, int depth) {
  const size_t start = out->length;
  uint32_t count = 0;
  PyObject *item_shape;
  if (!note_type(out, shape, IS_LIST) || !find_item_shape(out, shape, &item_shape) || !put_tag(out, TAG_LIST) ||
      !put(out, &count, sizeof count))
    return false;
  for (; count < (is_list ? PyList_Size(sequence) : PyTuple_Size(sequence)); count++) {
    PyObject *item = is_list ? PyList_GetItem(sequence, count) : PyTuple_GetItem(sequence, count);
    Py_INCREF(item);
    if (!pack_owned(out, item_shape, item, depth + 1)) return false;
  }
  memcpy(out->bytes + start + 1, &count, sizeof count);
  return true;
}

/* A huge container is refused before it is copied, and so is a chain of large ones, each inside the last. */
static bool pack_copy(fc_packer *out, PyObject *shape, PyObject *value, bool is_dict, int depth) {
  const size_t count = (size_t)(is_dict ? PyDict_Size(value) : PyList_Size(value));
  const size_t least_bytes = is_dict ? count * LEAST_FIELD_BYTES : count;
  if (least_bytes > out->limit || out->copied_items + count > out->limit) return refuse_as_too_large(out);
  PyObject *copy = is_dict ? PyDict_Copy(value) : PyList_GetSlice(value, 0, PY_SSIZE_T_MAX);
  if (copy == NULL) return false;
  out->copied_items += count;
  const bool is_packed = is_dict ? pack_dict(out, shape, copy, depth) : pack_sequence(out, shape, copy, true, depth);
  out->copied_items -= count;
  Py_DECREF(copy);
  return is_packed;
}

static bool pack_container(fc_packer *out, PyObject *shape, PyObject *value, int depth) {
  const bool is_dict = PyDict_CheckExact(value);
  const bool is_list = PyList_CheckExact(value);
  if (out->walks_copies && (is_dict || is_list)) return pack_copy(out, shape, value, is_dict, depth);
  return is_dict ? pack_dict(out, shape, value, depth) : pack_sequence(out, shape, value, is_list, depth);
}

static bool pack_tensor(fc_packer *out, PyObject *shape, PyObject *tensor) {
  for (long left = PyLong_AsLong(PyTuple_GetItem(tensor, TENSOR_DIMENSIONS)); left > 0; left--)
    if (!note_type(out, shape, IS_LIST) || !find_item_shape(out, shape, &shape)) return false;
  PyObject *bytes = PyTuple_GetItem(tensor, TENSOR_BYTES);
  return note_type(out, shape, PyTuple_GetItem(tensor, TENSOR_IS_BOOL) == Py_True ? IS_BOOL : IS_NUMBER) &&
         put_tag(out, TAG_TENSOR) && put(out, PyBytes_AsString(bytes), (size_t)PyBytes_Size(bytes));
}

static bool pack_integer(fc_packer *out, PyObject *value) {
  int overflow;
  const long long wide = PyLong_AsLongLongAndOverflow(value, &overflow);
  const int32_t narrow = (int32_t)wide;
  if (overflow == 0 && narrow == wide) return put_tag(out, TAG_I32) && put(out, &narrow, sizeof narrow);
  if (overflow == 0) return put_tag(out, TAG_I64) && put(out, &wide, sizeof wide);
  /* Its digits, which is how the recorder writes any integer that a double would round. */
  PyObject *digits = PyNumber_ToBase(value, 10);
  const bool is_put = digits != NULL && put_tag(out, TAG_TEXT) && put_text(out, digits);
  Py_XDECREF(digits);
  return is_put;
}

static bool pack_float(fc_packer *out, PyObject *shape, PyObject *value) {
  const double number = PyFloat_AsDouble(value);
  return note_type(out, shape, IS_NUMBER) && put_tag(out, TAG_F64) && put(out, &number, sizeof number);
}

static bool pack(fc_packer *out, PyObject *shape, PyObject *value, int depth) {
  if (PyFloat_CheckExact(value)) return pack_float(out, shape, value);
  if (PyBool_Check(value))
    return note_type(out, shape, IS_BOOL) && put_tag(out, value == Py_True ? TAG_TRUE : TAG_FALSE);
  if (value == Py_None) return note_type(out, shape, IS_NULL) && put_tag(out, TAG_NULL);
  if (PyLong_Check(value)) return note_type(out, shape, IS_NUMBER) && pack_integer(out, value);
  if (PyUnicode_Check(value)) return note_type(out, shape, IS_TEXT) && put_tag(out, TAG_TEXT) && put_text(out, value);
  if (depth >= MAX_DEPTH) {
    PyErr_Format(PyExc_ValueError, "the payload is circular, or nested more than %d deep", MAX_DEPTH);
    return false;
  }
  if (PyDict_CheckExact(value) || PyList_CheckExact(value) || PyTuple_CheckExact(value))
    return pack_container(out, shape, value, depth);
  if (PyBytes_Check(value)) {
    if (!note_type(out, shape, IS_BYTES) || !put_tag(out, TAG_BYTES)) return false;
    Py_INCREF(value);
    return put_counted(out, value);
  }
  if (PyFloat_Check(value)) return pack_float(out, shape, value);
  if ((PyObject *)Py_TYPE(value) == tensor_type) return pack_tensor(out, shape, value);
  return pack_converted(out, shape, convert, value, depth + 1);
}

bool fc_pack(fc_packer *out, fc_inferred_kind *kind, size_t limit, PyObject *payload) {
  out->kind = kind;
  out->bytes = out->first_bytes;
  out->length = 0;
  out->capacity = limit < sizeof out->first_bytes ? limit : sizeof out->first_bytes;
  out->limit = limit;
  out->copied_items = 0;
  out->walks_copies = kind->needs_copies;
  if (pack(out, kind->shape, payload, 0)) return true;
  if (PyErr_Occurred()) return false;
  out->walks_copies = true;
  out->length = 0;
  return pack(out, kind->shape, payload, 0);
}

void fc_free_packer(fc_packer *out) {
  if (out->bytes != out->first_bytes) PyMem_Free(out->bytes);
}
