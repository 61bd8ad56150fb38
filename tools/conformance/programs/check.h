#ifndef CHECK_H
#define CHECK_H

#include <flight_companion/fdr.h>
#include <stdio.h>
#include <stdlib.h>

#define CHECK(condition) check(condition, #condition, __LINE__)
#define DEFINE(fdr, kind, name, fields, options) \
  fc_fdr_define(fdr, kind, name, fields, sizeof(fields) / sizeof(fields)[0], options)

static inline void check(bool holds, const char *condition, int line) {
  if (holds) return;
  (void)fprintf(stderr, "line %d: %s. %s\n", line, condition, fc_last_error());
  _Exit(1);
}

#endif
