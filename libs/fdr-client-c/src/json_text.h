#ifndef FC_JSON_TEXT_H
#define FC_JSON_TEXT_H

#include "ring_format.h"

/* A part of a kind's entry. No entry can be longer than the table. */
typedef struct fc_json_text {
  size_t length;
  bool is_cut;
  char bytes[FC_KINDS_BYTES];
} fc_json_text;

/* Pass no floats: they would follow the program's locale. */
FC_INTERNAL void fc_json_add(fc_json_text *json, const char *format, ...) FC_PRINTF(2);

/* With its quotes. */
FC_INTERNAL void fc_json_add_string(fc_json_text *json, const char *text);

#endif
