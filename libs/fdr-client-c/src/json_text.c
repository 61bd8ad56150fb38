#include "json_text.h"

#include <stdarg.h>
#include <stdio.h>

void fc_json_add(fc_json_text *json, const char *format, ...) {
  const size_t room = sizeof json->bytes - json->length;
  va_list arguments;
  va_start(arguments, format);
  const int count = vsnprintf(json->bytes + json->length, room, format, arguments);
  va_end(arguments);
  if (count >= 0 && (size_t)count < room)
    json->length += (size_t)count;
  else
    json->is_cut = true;
}

void fc_json_add_string(fc_json_text *json, const char *text) {
  fc_json_add(json, "\"");
  for (; *text != '\0' && !json->is_cut; text++) {
    const unsigned char letter = (unsigned char)*text;
    if (letter < 0x20 || letter == '"' || letter == '\\')
      fc_json_add(json, "\\u%04x", letter);
    else
      fc_json_add(json, "%c", letter);
  }
  fc_json_add(json, "\"");
}
