#include "describe.h"

#include <limits.h>
#include <stdlib.h>

enum {
  MAX_DEPTH = 32,
  /* Up to this many bytes between two fields are copied with them, since that is faster than a second copy. */
  MAX_SKIP_BYTES = 32,
  /* Beyond every limit, and so small that no product of two overflows. */
  HUGE_SIZE = 1 << 30
};

typedef struct walk {
  fc_description *out;
  const char *kind_name;
  const char *field_name;
  fc_status status;
  int depth;
  /* The last step is a copy in the struct or item that is being described, so it may grow. */
  bool can_extend;
  size_t step_capacity;
} walk;

/* What a value adds to a record. `skip` is the padding that is copied before it. */
typedef struct extent {
  size_t skip;
  size_t least_bytes;
  size_t text_bytes;
} extent;

static size_t capped(size_t size) { return size < HUGE_SIZE ? size : HUGE_SIZE; }

static extent reject(walk *self, const char *reason) {
  if (self->status == FC_OK)
    self->status = fc_fail(FC_INVALID_ARGUMENT, "%s: %.100s %s", self->kind_name, self->field_name, reason);
  return (extent){0};
}

/* By index, since the steps move as they grow. */
static size_t add_step(walk *self, fc_step step) {
  fc_description *out = self->out;
  if (out->step_count == self->step_capacity) {
    fc_step *grown = realloc(out->steps, (2 * self->step_capacity + 8) * sizeof step);
    if (grown == NULL) {
      self->status = fc_fail_as(FC_OUT_OF_MEMORY);
      return 0;
    }
    out->steps = grown;
    self->step_capacity = 2 * self->step_capacity + 8;
  }
  out->steps[out->step_count] = step;
  self->can_extend = step.action == FC_COPY;
  return out->step_count++;
}

static extent add_copy(walk *self, size_t offset, size_t size) {
  if (self->can_extend) {
    fc_step *last = &self->out->steps[self->out->step_count - 1];
    const size_t end = last->offset + last->size;
    if (offset >= end && offset - end <= MAX_SKIP_BYTES) {
      last->size += offset - end + size;
      return (extent){offset - end, capped(offset - end + size), 0};
    }
  }
  add_step(self, (fc_step){.action = FC_COPY, .offset = offset, .size = size});
  return (extent){0, capped(size), 0};
}

static int class_of(const fc_field *field) { return field->item_type_ & (FC_CLASS_MASK_ | FC_ROW_); }

static extent describe_scalar(walk *self, const fc_field *field, size_t offset) {
  const int type = class_of(field);
  const bool is_signed = type == FC_SIGNED_ || (type == FC_CHAR_ && CHAR_MIN < 0);
  const char *json_type = type == FC_BOOL_ ? "boolean" : type == FC_FLOAT_ ? "number" : "integer";
  fc_json_add(&self->out->schema, "{\"type\":\"%s\"}", json_type);
  if (type == FC_BOOL_)
    fc_json_add(&self->out->layout, "{\"t\":\"bool\"}");
  else
    fc_json_add(&self->out->layout, "{\"t\":\"%c%zu\"}",
                type == FC_FLOAT_ ? 'f'
                : is_signed       ? 'i'
                                  : 'u',
                8 * field->item_size_);
  return add_copy(self, offset, field->item_size_);
}

static extent describe_field(walk *self, const fc_field *field, size_t base);

static bool is_sound(walk *self, const fc_field *fields, size_t index, size_t owner_size) {
  const char *name = fields[index].name;
  if (name == NULL || name[0] == '\0') {
    reject(self, "has a field without a name. Check the count of its fields.");
    return false;
  }
  /* C cannot compare the types, but most mistakes differ in size. */
  if (fields[index].owner_size_ != owner_size)
    reject(self, "has a field of another struct. Check each macro's type, and use FC_STRUCT_ARRAY for an array.");
  for (size_t earlier = 0; earlier < index; earlier++) {
    if (strcmp(fields[earlier].name, name) != 0) continue;
    self->field_name = name;
    reject(self, "is listed twice. Remove or rename one.");
  }
  return self->status == FC_OK;
}

static extent describe_struct(walk *self, const fc_field *fields, size_t count, size_t base, size_t size) {
  fc_json_text *schema = &self->out->schema;
  fc_json_text *layout = &self->out->layout;
  if (fields == NULL || count == 0) return reject(self, "has no fields. List at least one.");
  const char *own_name = self->field_name;
  extent sum = {0, 0, 2};
  fc_json_add(schema, "{\"type\":\"object\",\"properties\":{");
  fc_json_add(layout, "{\"t\":\"object\",\"fields\":[");
  for (size_t index = 0; index < count && !layout->is_cut && is_sound(self, fields, index, size); index++) {
    const char *comma = index > 0 ? "," : "";
    self->field_name = fields[index].name;
    fc_json_add(schema, "%s", comma);
    const size_t name_start = schema->length;
    fc_json_add_string(schema, self->field_name);
    const size_t name_bytes = schema->length - name_start;
    fc_json_add(schema, ":");
    fc_json_add(layout, "%s{\"name\":", comma);
    fc_json_add_string(layout, self->field_name);
    fc_json_add(layout, ",\"optional\":false,\"of\":");
    const extent field = describe_field(self, &fields[index], base);
    if (field.skip > 0) fc_json_add(layout, ",\"skip\":%zu", field.skip);
    fc_json_add(layout, "}");
    sum.least_bytes = capped(sum.least_bytes + field.least_bytes);
    sum.text_bytes = capped(sum.text_bytes + name_bytes + 2 + field.text_bytes);
    self->field_name = own_name;
  }
  fc_json_add(schema, "}}");
  fc_json_add(layout, "]}");
  return sum;
}

/* One of the field's items, which lies at `offset`. */
static extent describe_item(walk *self, const fc_field *field, size_t offset) {
  const size_t scalar_size = (size_t)(field->item_type_ & FC_SIZE_MASK_);
  if (field->item_type_ & FC_ROW_ && scalar_size > 0) {
    const fc_field row = {.size_ = field->item_size_,
                          .form_ = FC_IS_FIXED_,
                          .item_type_ = field->item_type_ & ~FC_ROW_,
                          .item_size_ = scalar_size};
    return describe_field(self, &row, offset);
  }
  switch (class_of(field)) {
    case FC_BOOL_:
    case FC_SIGNED_:
    case FC_UNSIGNED_:
    case FC_FLOAT_:
    case FC_CHAR_:
      return describe_scalar(self, field, offset);
    case FC_C_STRING_:
      fc_json_add(&self->out->schema, "{\"type\":[\"string\",\"null\"]}");
      fc_json_add(&self->out->layout, "{\"t\":\"nullable\",\"of\":{\"t\":\"text\"}}");
      add_step(self, (fc_step){.action = FC_COPY_C_STRING, .offset = offset});
      return (extent){0, 1, 0};
    case FC_STRUCT_:
      return describe_struct(self, field->fields_, field->field_count_, offset, field->item_size_);
    case FC_NESTED_:
      return describe_field(self, field->fields_, offset);
    default:
      return reject(self,
                    "is no bool, integer, float, double or text. Use FC_STRUCT for a struct, FC_LIST for a pointer, "
                    "and fdr.hpp for a C++ matrix or duration.");
  }
}

static fc_step items_step(const fc_field *field, size_t base) {
  return (fc_step){
      .action = FC_COPY_ITEMS,
      .offset = base + field->offset_,
      .size = field->item_size_,
      .form = field->form_,
      .count_type = field->count_type_,
      .count_offset = base + field->count_offset_,
      .length = field->size_ / field->item_size_,
      .view = field->view_,
  };
}

/* Items that are characters or bytes make one string. */
static extent describe_string(walk *self, const fc_field *field, size_t base) {
  const bool is_text = class_of(field) == FC_CHAR_;
  fc_json_add(&self->out->schema, "{\"type\":\"string\"%s}", is_text ? "" : ",\"contentEncoding\":\"base64\"");
  fc_json_add(&self->out->layout, "{\"t\":\"%s\"", is_text ? "text" : "bytes");
  if (field->form_ == FC_IS_FIXED_) {
    fc_json_add(&self->out->layout, ",\"size\":%zu}", field->size_);
    return add_copy(self, base + field->offset_, field->size_);
  }
  fc_json_add(&self->out->layout, "}");
  fc_step step = items_step(field, base);
  step.item_steps = 1;
  step.is_dense = true;
  add_step(self, step);
  add_copy(self, 0, 1);
  self->can_extend = false;
  return (extent){0, 4, 0};
}

static extent describe_items(walk *self, const fc_field *field, size_t base) {
  fc_description *out = self->out;
  const bool is_optional = field->form_ == FC_IS_OPTIONAL_;
  const bool could_extend = self->can_extend;
  fc_json_add(&out->schema, "%s", is_optional ? "{\"anyOf\":[" : "{\"type\":\"array\",\"items\":");
  fc_json_add(&out->layout, "{\"t\":\"%s\",\"of\":", is_optional ? "nullable" : "array");
  const size_t index = add_step(self, items_step(field, base));
  const extent item = describe_item(self, field, 0);
  if (self->status != FC_OK || out->layout.is_cut) return item;

  fc_step *step = &out->steps[index];
  const fc_step first = step[1];
  step->item_steps = out->step_count - index - 1;
  step->item_text_bytes = item.text_bytes + 1;
  step->is_dense = step->item_steps == 1 && first.action == FC_COPY && step->size - first.size <= MAX_SKIP_BYTES;
  self->can_extend = false;
  if (step->is_dense && !is_optional && step->size > first.size)
    fc_json_add(&out->layout, ",\"gap\":%zu", step->size - first.size);
  if (field->form_ != FC_IS_FIXED_) {
    fc_json_add(&out->schema, "%s", is_optional ? ",{\"type\":\"null\"}]}" : "}");
    fc_json_add(&out->layout, "}");
    return (extent){0, is_optional ? 1 : 4, 2};
  }

  const size_t length = step->length;
  fc_json_add(&out->schema, ",\"minItems\":%zu,\"maxItems\":%zu}", length, length);
  fc_json_add(&out->layout, ",\"count\":%zu}", length);
  if (!step->is_dense) return (extent){0, capped(capped(length) * item.least_bytes), 2};
  /* The whole array is one copy, in place of its two steps. */
  const size_t text_bytes = capped(2 + capped(length) * step->item_text_bytes);
  out->step_count = index;
  self->can_extend = could_extend;
  extent whole = add_copy(self, base + field->offset_ + first.offset, (length - 1) * field->item_size_ + first.size);
  whole.text_bytes = text_bytes;
  return whole;
}

/* The item gives the schema and the layout. One step, which calls the field's own function, replaces the item's. */
static extent describe_converted(walk *self, const fc_field *field, size_t base) {
  const size_t index = self->out->step_count;
  self->can_extend = false;
  const extent item = describe_item(self, field, 0);
  self->out->step_count = index;
  add_step(self, (fc_step){.action = FC_CONVERT, .offset = base + field->offset_, .write = field->write_});
  return item;
}

static extent describe_field(walk *self, const fc_field *field, size_t base) {
  const int count_class = field->count_type_ & ~FC_SIZE_MASK_;
  const bool is_counted = field->form_ == FC_IS_COUNTED_ || field->form_ == FC_IS_POINTER_;
  if (field->size_ == 0 || field->item_size_ == 0) return reject(self, "is empty. Describe it with one of the macros.");
  if (is_counted && count_class != FC_SIGNED_ && count_class != FC_UNSIGNED_)
    return reject(self, "has no count. Use FC_LIST or its like, and name an integer member.");
  if (field->form_ == FC_IS_OPAQUE_)
    return reject(self, "is a matrix or container that the macros cannot read. Use FdrClient::define from fdr.hpp.");
  if (self->depth >= MAX_DEPTH) return reject(self, "is nested too deep. Flatten it.");
  const bool is_string =
      (class_of(field) == FC_CHAR_ || class_of(field) == FC_BYTE_) && field->form_ != FC_IS_OPTIONAL_;
  self->depth++;
  const extent found = field->form_ == FC_IS_ONE_         ? describe_item(self, field, base + field->offset_)
                       : field->form_ == FC_IS_CONVERTED_ ? describe_converted(self, field, base)
                       : is_string                        ? describe_string(self, field, base)
                                                          : describe_items(self, field, base);
  self->depth--;
  return found;
}

fc_status fc_describe(fc_description *into, const char *kind_name, const fc_field *fields, size_t count) {
  walk self = {.out = into, .kind_name = kind_name, .field_name = "the record"};
  const extent whole = describe_struct(&self, fields, count, 0, fields == NULL || count == 0 ? 0 : fields->owner_size_);
  into->least_bytes = whole.least_bytes;
  into->text_bytes = whole.text_bytes;
  return self.status;
}
