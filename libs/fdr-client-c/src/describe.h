#ifndef FC_DESCRIBE_H
#define FC_DESCRIBE_H

#include "json_text.h"
#include "kind.h"

/* What a struct's fields come to: the schema of their JSON, the layout of their bytes, and the steps that pack them. */
typedef struct fc_description {
  fc_json_text schema;
  fc_json_text layout;
  fc_step *steps;
  size_t step_count;
  /* The fewest packed bytes of a record. */
  size_t least_bytes;
  /* As in `fc_kind`. */
  size_t text_bytes;
} fc_description;

/* `into` starts as zeros. The caller frees its `steps`, also after a failure. */
FC_INTERNAL fc_status fc_describe(fc_description *into, const char *kind_name, const fc_field *fields, size_t count);

#endif
