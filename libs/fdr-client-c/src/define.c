#include "describe.h"

#include <stdlib.h>

#define MAX_PERIOD_MS 86400000.0

/* Too large for a stack. */
typedef struct draft {
  fc_description description;
  fc_json_text entry;
} draft;

static void write_entry(draft *parts, const char *name, const fc_kind_options *options) {
  fc_json_text *entry = &parts->entry;
  const fc_description *description = &parts->description;
  fc_json_add(entry, "{\"name\":\"%s\",\"urgent\":%s", name, options->urgent ? "true" : "false");
  if (options->latched) fc_json_add(entry, ",\"latched\":true");
  if (options->expected_period_ms > 0) {
    const unsigned long period_ns = (unsigned long)(options->expected_period_ms * 1e6 + 0.5);
    fc_json_add(entry, ",\"expected_period_ms\":%lue-6", period_ns > 0 ? period_ns : 1);
  }
  fc_json_add(entry, ",\"schema\":%s,\"layout\":%s}", description->schema.bytes, description->layout.bytes);
  entry->is_cut = entry->is_cut || description->schema.is_cut || description->layout.is_cut;
}

static bool is_same_step(const fc_step *a, const fc_step *b) {
  return a->action == b->action && a->offset == b->offset && a->size == b->size && a->form == b->form &&
         a->count_type == b->count_type && a->count_offset == b->count_offset && a->length == b->length &&
         a->view == b->view && a->write == b->write;
}

/* So that a program which defines its kind before each record does not grow. */
static fc_kind *find_same_kind(const fc_fdr *fdr, int index, const fc_description *description) {
  for (fc_kind *kind = fdr->kinds; kind != NULL; kind = kind->next) {
    bool is_same = kind->index == index && kind->step_count == description->step_count;
    for (size_t at = 0; is_same && at < kind->step_count; at++)
      is_same = is_same_step(&kind->steps[at], &description->steps[at]);
    if (is_same) return kind;
  }
  return NULL;
}

/* Writing to it now keeps page faults out of `publish`. */
static bool ensure_scratch(fc_fdr *fdr) {
  if (fdr->scratch != NULL) return true;
  fdr->scratch = malloc(fdr->max_payload_bytes);
  if (fdr->scratch != NULL) memset(fdr->scratch, 0xff, fdr->max_payload_bytes);
  return fdr->scratch != NULL;
}

static fc_status add_kind(fc_fdr *fdr, fc_kind **made, const char *name, const draft *parts) {
  const fc_description *description = &parts->description;
  const fc_json_text *entry = &parts->entry;
  const int index = entry->is_cut ? -1 : fc_declare_kind(&fdr->ring, entry->bytes, entry->length, FC_KINDS_BYTES);
  if (index < 0) return fc_fail(FC_TOO_MANY_KINDS, "%s: %s", name, fc_status_message(FC_TOO_MANY_KINDS));
  *made = find_same_kind(fdr, index, description);
  if (*made != NULL) return FC_OK;

  const fc_step *first = description->steps;
  const bool is_plain = description->step_count == 1 && first->action == FC_COPY;
  const size_t step_bytes = description->step_count * sizeof *first;
  fc_kind *kind = is_plain || ensure_scratch(fdr) ? calloc(1, sizeof *kind + step_bytes) : NULL;
  if (kind == NULL) return fc_fail_as(FC_OUT_OF_MEMORY);
  kind->fdr = fdr;
  kind->index = (uint16_t)index;
  kind->plain_bytes = is_plain ? (uint32_t)first->size : 0;
  kind->plain_offset = first->offset;
  kind->text_bytes = description->text_bytes;
  kind->step_count = description->step_count;
  memcpy(kind->name, name, strlen(name) + 1);
  memcpy(kind->steps, first, step_bytes);
  kind->next = fdr->kinds;
  *made = fdr->kinds = kind;
  return FC_OK;
}

static fc_status define(fc_fdr *fdr, fc_kind **kind, const char *name, const fc_field *fields, size_t field_count,
                        const fc_kind_options *options) {
  if (fdr->is_forked) return fc_fail_as(FC_FORKED);
  if (!fc_check_name(name, true)) return FC_INVALID_ARGUMENT;
  if (!(options->expected_period_ms >= 0 && options->expected_period_ms <= MAX_PERIOD_MS))
    return fc_fail(FC_INVALID_ARGUMENT, "%s: expected_period_ms: expected 0 to %.0f.", name, MAX_PERIOD_MS);
  draft *parts = calloc(1, sizeof *parts);
  if (parts == NULL) return fc_fail_as(FC_OUT_OF_MEMORY);
  const fc_description *description = &parts->description;
  fc_status status = fc_describe(&parts->description, name, fields, field_count);
  if (status == FC_OK &&
      (description->least_bytes > fdr->max_payload_bytes || description->text_bytes > FC_MAX_FIXED_TEXT_BYTES))
    status = fc_fail(FC_TOO_LARGE, "%s takes %zu bytes. %s", name, description->least_bytes,
                     fc_status_message(FC_TOO_LARGE));
  if (status == FC_OK) {
    write_entry(parts, name, options);
    fc_lock_clients();
    status = add_kind(fdr, kind, name, parts);
    fc_unlock_clients();
  }
  free(description->steps);
  free(parts);
  return status;
}

fc_status fc_fdr_define(fc_fdr *fdr, fc_kind **kind, const char *name, const fc_field *fields, size_t field_count,
                        const fc_kind_options *options) {
  if (kind != NULL) *kind = NULL;
  if (fdr == NULL || kind == NULL)
    return fc_fail(FC_INVALID_ARGUMENT, "fc_fdr_define: pass an open client, and the address of a pointer.");
  const fc_kind_options given = options == NULL ? (fc_kind_options){0} : *options;
  const fc_status status = define(fdr, kind, name, fields, field_count, &given);
  /* A program that ignores the result has no records of this kind, and the flight should say why. */
  if (status != FC_OK) fc_refuse(fdr, NULL, fc_last_error());
  return status;
}
