/* Publishes a record for each macro and option, and prints why each bad definition or record is refused. */
#include <math.h>
#include <string.h>

#include "check.h"

typedef struct {
  float x;
  float y;
} point;
typedef struct {
  const char *label;
  point centre;
} box;
typedef enum { FIX_NONE, FIX_3D = 3 } fix;

typedef struct {
  char full[3];
  char cut[8];
  const char *absent;
  const char *names[2];
  char rows[2][4];
  double matrix[2][2];
  float odd[3];
  fix mode;
  bool dirty;
  char not_recorded[100];
  point corners[2];
  box boxes[2];
  uint16_t cells[4];
  int8_t cell_count;
  const box *found;
  const void *jpeg;
  const char *slice;
  size_t two;
} everything;

typedef struct __attribute__((packed)) {
  uint8_t id;
  const char *text;
  double value;
} packed;
typedef struct {
  const uint8_t *bytes;
  long count;
} blob;
typedef struct {
  long double wide;
  float *pointer;
  point place;
  point *elsewhere;
  double large[200];
} unfit;

static const fc_field point_fields[] = {FC_FIELD(point, x), FC_FIELD(point, y)};
static const fc_field box_fields[] = {FC_STRUCT(box, centre, point_fields), FC_FIELD(box, label)};
static fc_fdr *fdr;
static fc_kind *kind;

static void publish_everything(void) {
  fc_field fields[] = {
      FC_FIELD(everything, full),
      FC_ARRAY(everything, cut),
      FC_FIELD(everything, absent),
      FC_ARRAY(everything, names),
      FC_ARRAY(everything, rows),
      FC_ARRAY(everything, matrix),
      FC_FIELD(everything, odd),
      FC_FIELD(everything, mode),
      FC_FIELD(everything, dirty),
      FC_STRUCT_ARRAY(everything, corners, point_fields),
      FC_STRUCT_ARRAY(everything, boxes, box_fields),
      FC_LIST(everything, cells, cell_count),
      FC_STRUCT_LIST(everything, found, two, box_fields),
      FC_BYTES_LIST(everything, jpeg, two),
      FC_LIST(everything, slice, two),
      FC_FIELD(everything, corners[1].y),
  };
  fields[0].name = "\"full\"\n\\温度";
  everything record = {
      .full = {'a', 'b', 'c'},
      .cut = "a\xff\"\0xyz",
      .names = {"left", NULL},
      .rows = {"ab", "c"},
      .matrix = {{1, 2}, {3, 4}},
      .odd = {NAN, -INFINITY, 1e-30F},
      .mode = FIX_3D,
      .corners = {{0.1F, 0.2F}, {0.3F, 16777216}},
      .boxes = {{"pad", {1, 2}}, {"", {3, 4}}},
      .cells = {7, 8, 9},
      .cell_count = 2,
      .jpeg = "\xff\xd8",
      .slice = "okay",
      .two = 2,
  };
  record.found = record.boxes;
  memset(&record.dirty, 0x7f, 1);
  CHECK(!DEFINE(fdr, &kind, "/everything", fields, NULL) && !fc_fdr_publish(kind, &record));
  record.cell_count = 5;
  CHECK(fc_fdr_publish(kind, &record) == FC_INVALID_PAYLOAD);
  record.cell_count = -1;
  CHECK(fc_fdr_publish(kind, &record) == FC_INVALID_PAYLOAD);

  const fc_field packed_fields[] = {FC_FIELD(packed, id), FC_FIELD(packed, text), FC_FIELD(packed, value)};
  CHECK(!DEFINE(fdr, &kind, "packed", packed_fields, NULL) && !fc_fdr_publish(kind, &(packed){1, "t", 0.5}));
}

static void publish_to_the_limit(void) {
  static const uint8_t bytes[1024];
  const fc_field fields[] = {FC_BYTES_LIST(blob, bytes, count)};
  const long most = 4096 / 4 - 24 - 4;
  fc_kind *again;
  CHECK(!DEFINE(fdr, &kind, "blob", fields, NULL) && !DEFINE(fdr, &again, "blob", fields, NULL) && again == kind);
  CHECK(!fc_fdr_publish(kind, &(blob){bytes, most}) && !fc_fdr_publish(kind, &(blob){NULL, 0}));
  CHECK(fc_fdr_publish(kind, &(blob){bytes, most + 1}) == FC_TOO_LARGE);
  CHECK(fc_fdr_publish(kind, &(blob){bytes, INT64_MAX}) == FC_TOO_LARGE);
  CHECK(fc_fdr_publish_captured(kind, &(blob){bytes, most}, 1) == FC_TOO_LARGE);
  CHECK(fc_fdr_publish_captured(kind, &(blob){bytes, 0}, UINT64_MAX) == FC_INVALID_PAYLOAD);
  CHECK(fc_fdr_publish(kind, &(blob){NULL, 1}) == FC_INVALID_PAYLOAD &&
        fc_fdr_publish(kind, NULL) == FC_INVALID_PAYLOAD);
}

static void explain(fc_status status) { printf("%d %s\n", status, fc_last_error()); }

static void define_badly(void) {
  const fc_field bad[] = {FC_FIELD(unfit, wide),
                          FC_FIELD(unfit, pointer),
                          FC_FIELD(unfit, place),
                          FC_ARRAY(unfit, pointer),
                          FC_STRUCT(unfit, elsewhere, point_fields),
                          FC_ARRAY(unfit, large)};
  for (size_t index = 0; index < sizeof bad / sizeof bad[0]; index++)
    explain(fc_fdr_define(fdr, &kind, "bad", &bad[index], 1, NULL));
  const fc_field twice[] = {FC_FIELD(point, x), FC_FIELD(point, x)};
  fc_field circular[] = {FC_STRUCT(box, centre, point_fields)};
  circular[0].fields_ = circular;
  circular[0].field_count_ = 1;
  circular[0].owner_size_ = sizeof(point);
  const fc_field mixed[] = {FC_FIELD(point, x), FC_FIELD(box, label)};
  const fc_field first_only[] = {FC_STRUCT(everything, corners, point_fields)};
  explain(DEFINE(fdr, &kind, "bad", mixed, NULL));
  explain(DEFINE(fdr, &kind, "bad", first_only, NULL));
  explain(DEFINE(fdr, &kind, "bad", twice, NULL));
  explain(DEFINE(fdr, &kind, "bad", circular, NULL));
  explain(fc_fdr_define(fdr, &kind, "bad", NULL, 0, NULL));
  explain(DEFINE(fdr, &kind, "a b", point_fields, NULL));
  explain(DEFINE(fdr, &kind, "bad", point_fields, &(fc_kind_options){.expected_period_ms = (double)NAN}));
  CHECK(kind == NULL && fc_fdr_publish(kind, "") == FC_INVALID_ARGUMENT);

  fc_fdr *other;
  explain(fc_fdr_open(&other, "../up", NULL));
  explain(fc_fdr_open(&other, "fdr_recorder", NULL));
  explain(fc_fdr_open(&other, "p", &(fc_fdr_options){.capacity_bytes = 10}));
  explain(fc_fdr_open(&other, "p", &(fc_fdr_options){.runtime_dir = "/dev/null/run"}));
  CHECK(other == NULL && DEFINE(other, &kind, "k", point_fields, NULL) && !fc_fdr_close(other));
}

static void fill_the_table(void) {
  fc_fdr *crowded;
  fc_status status = fc_fdr_open(&crowded, "crowded", NULL);
  int count = 0;
  for (char name[16]; status == FC_OK; count++) {
    (void)snprintf(name, sizeof name, "k%d", count);
    status = DEFINE(crowded, &kind, name, box_fields, NULL);
  }
  CHECK(status == FC_TOO_MANY_KINDS && count > 400 && !DEFINE(crowded, &kind, "k0", box_fields, NULL));
  fc_fdr_close(crowded);
}

int main(void) {
  CHECK(!fc_fdr_open(&fdr, "fields", &(fc_fdr_options){.capacity_bytes = 4000}));
  publish_everything();
  publish_to_the_limit();
  define_badly();
  fill_the_table();
  const fc_fdr_stats stats = fc_fdr_get_stats(fdr);
  CHECK(stats.published == 4 && stats.refused == 21);
  return (int)fc_fdr_close(fdr);
}
