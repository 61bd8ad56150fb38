/* src/puppets.fixture.ts lists its orders. */
#include <flight_companion/thermal.h>
#include <math.h>
#include <string.h>

#include "check.h"

typedef struct {
  double n;
} small;
typedef struct {
  int64_t n;
  const char *text;
} mixed;
typedef struct {
  bool on;
  int8_t a;
  uint16_t b;
  float c;
  int32_t d;
  uint64_t e;
  int64_t f;
  double g;
} scalars;
typedef struct {
  int16_t mv;
  uint8_t bad;
} cell;
typedef struct {
  char frame[6];
  uint8_t id[2];
  cell cells[2];
} fixed;
typedef struct {
  const char *name;
  const uint32_t *ranges;
  size_t count;
} counted;

static const fc_field small_fields[] = {FC_FIELD(small, n)};
static const fc_field mixed_fields[] = {FC_FIELD(mixed, n), FC_FIELD(mixed, text)};
static fc_fdr *fdr;
static fc_thermal *thermal;
static fc_kind *kind;

static void answer(fc_status status) {
  const char *codes[] = {"ok", "invalid_config ", "producer_in_use ", "runtime_dir_unusable ", "unsupported_version "};
  printf("\"%s", codes[status]);
  for (const char *letter = status == FC_OK ? "" : fc_last_error(); *letter != '\0'; letter++)
    printf(*letter == '"' ? "\\%c" : "%c", *letter);
  puts("\"");
}

static void publish_many(bool is_small, long count) {
  static int64_t n;
  const char *letters = "xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx";
  CHECK((is_small ? DEFINE(fdr, &kind, "small", small_fields, NULL)
                  : DEFINE(fdr, &kind, "mixed", mixed_fields, NULL)) == FC_OK);
  long accepted = 0;
  for (; count > 0; count--, n += !is_small) {
    const mixed record = {n, letters + 40 - n % 40};
    accepted += fc_fdr_publish(kind, is_small ? (const void *)&(small){0} : &record) == FC_OK;
  }
  printf("%ld\n", accepted);
}

/* Static, so that their padding is zeros. */
static void publish_vectors(void) {
  static const scalars first = {true, -1, 65535, 0.1F, -7, UINT64_MAX, -9007199254740991, 2.5};
  static const fixed second = {"map", {0, 255}, {{3900, 0}, {-1, 255}}};
  const counted third = {"温度", (const uint32_t[]){1, 4000000000}, 2};
  const fc_field scalar_fields[] = {FC_FIELD(scalars, on), FC_FIELD(scalars, a), FC_FIELD(scalars, b),
                                    FC_FIELD(scalars, c),  FC_FIELD(scalars, d), FC_FIELD(scalars, e),
                                    FC_FIELD(scalars, f),  FC_FIELD(scalars, g)};
  const fc_field cell_fields[] = {FC_FIELD(cell, mv), FC_FIELD(cell, bad)};
  const fc_field fixed_fields[] = {FC_FIELD(fixed, frame), FC_BYTES(fixed, id),
                                   FC_STRUCT_ARRAY(fixed, cells, cell_fields)};
  const fc_field counted_fields[] = {FC_FIELD(counted, name), FC_LIST(counted, ranges, count)};
  CHECK(!DEFINE(fdr, &kind, "scalars", scalar_fields, NULL) && !fc_fdr_publish(kind, &first));
  CHECK(!DEFINE(fdr, &kind, "fixed", fixed_fields, NULL) && !fc_fdr_publish(kind, &second));
  CHECK(!DEFINE(fdr, &kind, "counted", counted_fields, NULL) && !fc_fdr_publish(kind, &third));
  CHECK(!DEFINE(fdr, &kind, "small", small_fields, NULL));
  answer(fc_fdr_publish_captured(kind, &(small){1.5}, 999));
}

static const char *word(bool value) { return value ? "true" : "false"; }

static void print_number(const char *name, double value) {
  if (isnan(value))
    printf("\"%s\":null,", name);
  else
    printf("\"%s\":%.17g,", name, value);
}

static void print_thermal(void) {
  const fc_status status = thermal == NULL ? fc_thermal_open(&thermal, NULL) : FC_OK;
  if (status != FC_OK) {
    answer(status);
    return;
  }
  const fc_thermal_state state = fc_thermal_read(thermal);
  printf("{");
  print_number("cpu_temp_c", state.cpu_temp_c);
  print_number("gpu_temp_c", state.gpu_temp_c);
  print_number("measured_clock_mhz", state.measured_clock_mhz);
  print_number("measured_at_ns", (double)state.measured_at_ns);
  printf("\"thermal_throttle_active\":%s,\"is_throttle_known\":%s,\"is_telemetry_available\":%s}\n",
         word(state.thermal_throttle_active), word(state.is_throttle_known), word(state.is_telemetry_available));
}

int main(void) {
  for (char line[512]; fgets(line, sizeof line, stdin) != NULL; (void)fflush(stdout)) {
    const char *order = strtok(line, " \n");
    const char *first = strtok(NULL, " \n");
    if (strcmp(order, "open") == 0) {
      fc_fdr_options options = {.capacity_bytes = strtoul(strtok(NULL, " "), NULL, 10)};
      options.overflow = strcmp(strtok(NULL, "\n"), "drop_newest") == 0 ? FC_DROP_NEWEST : FC_DROP_OLDEST;
      answer(fc_fdr_open(&fdr, first, &options));
    } else if (strcmp(order, "vectors") == 0) {
      publish_vectors();
    } else if (strcmp(order, "thermal") == 0) {
      print_thermal();
    } else if (strcmp(order, "recording") == 0) {
      puts(word(fc_fdr_get_stats(fdr).is_recording));
    } else if (strcmp(order, "close") == 0) {
      answer(fc_fdr_close(fdr));
    } else {
      publish_many(strcmp(order, "small") == 0, strtol(first, NULL, 10));
    }
  }
}
