/* Nothing here allocates, waits, makes a system call or changes errno. */
#include "kind.h"

typedef struct packer {
  unsigned char *at;
  size_t bytes_left;
  size_t text_left;
} packer;

static fc_status put(packer *out, const void *bytes, size_t count) {
  if (count > out->bytes_left) return FC_TOO_LARGE;
  memcpy(out->at, bytes, count);
  out->at += count;
  out->bytes_left -= count;
  return FC_OK;
}

static fc_status put_flag(packer *out, bool flag) { return put(out, &flag, 1); }

static fc_status put_count(packer *out, size_t count) {
  const uint32_t narrow = (uint32_t)count;
  return put(out, &narrow, sizeof narrow);
}

/* A packed struct's members may be unaligned. */
static const void *pointer_at(const unsigned char *member) {
  const void *pointer;
  memcpy(&pointer, member, sizeof pointer);
  return pointer;
}

static fc_status pack_c_string(packer *out, const char *text) {
  fc_status status = put_flag(out, text != NULL);
  if (status != FC_OK || text == NULL) return status;
  const size_t length = strnlen(text, out->bytes_left);
  status = put_count(out, length);
  return status == FC_OK ? put(out, text, length) : status;
}

static fc_status pack_converted(packer *out, const fc_step *step, const unsigned char *base) {
  const size_t count = step->write(base + step->offset, out->at, out->bytes_left);
  if (count > out->bytes_left) return FC_TOO_LARGE;
  out->at += count;
  out->bytes_left -= count;
  return FC_OK;
}

static fc_status find_items(const fc_step *step, const unsigned char *base, fc_view_ *view) {
  const unsigned char *member = base + step->offset;
  *view = step->view != NULL ? step->view(member) : (fc_view_){member, step->length};
  if (step->count_type != 0) {
    const size_t width = (size_t)(step->count_type & FC_SIZE_MASK_);
    const bool is_signed = (step->count_type & FC_CLASS_MASK_) == FC_SIGNED_;
    view->count = 0;
    memcpy(&view->count, base + step->count_offset, width);
    if (is_signed && view->count >> (8 * width - 1) != 0) return FC_INVALID_PAYLOAD;
  }
  if (step->form == FC_IS_POINTER_) view->items = pointer_at(member);
  if (step->form == FC_IS_COUNTED_ && view->count > step->length) return FC_INVALID_PAYLOAD;
  if (view->items == NULL && view->count > 0) return FC_INVALID_PAYLOAD;
  return view->count > FC_MAX_RECORD_BYTES ? FC_TOO_LARGE : FC_OK;
}

static fc_status pack(packer *out, const fc_step *steps, size_t count, const unsigned char *base);

static fc_status pack_items(packer *out, const fc_step *step, const unsigned char *base) {
  fc_view_ view;
  fc_status status = find_items(step, base, &view);
  if (status == FC_OK && step->form != FC_IS_FIXED_)
    status = step->form == FC_IS_OPTIONAL_ ? put_flag(out, view.count > 0) : put_count(out, view.count);
  if (status != FC_OK || view.count == 0) return status;
  if (view.count * step->item_text_bytes > out->text_left) return FC_TOO_LARGE;
  out->text_left -= view.count * step->item_text_bytes;

  const unsigned char *items = view.items;
  const fc_step *item = step + 1;
  if (step->is_dense) return put(out, items + item->offset, (view.count - 1) * step->size + item->size);
  for (size_t index = 0; index < view.count && status == FC_OK; index++)
    status = pack(out, item, step->item_steps, items + index * step->size);
  return status;
}

static fc_status pack(packer *out, const fc_step *steps, size_t count, const unsigned char *base) {
  fc_status status = FC_OK;
  for (const fc_step *step = steps; step < steps + count && status == FC_OK; step += 1 + step->item_steps) {
    switch (step->action) {
      case FC_COPY:
        status = put(out, base + step->offset, step->size);
        break;
      case FC_COPY_C_STRING:
        status = pack_c_string(out, pointer_at(base + step->offset));
        break;
      case FC_COPY_ITEMS:
        status = pack_items(out, step, base);
        break;
      case FC_CONVERT:
        status = pack_converted(out, step, base);
        break;
    }
  }
  return status;
}

void fc_refuse(fc_fdr *fdr, const char *subject, const char *reason) {
  atomic_fetch_add_explicit(&fdr->refused, 1, memory_order_relaxed);
  fc_count_refusal(&fdr->ring, subject, reason);
}

__attribute__((cold)) static fc_status refuse(fc_fdr *fdr, const char *kind_name, fc_status status) {
  fc_refuse(fdr, kind_name, fc_status_message(status));
  return status;
}

/* After FC_OK the ring is this caller's until `leave`. Acquire and release hand it from one thread to the next. */
static inline fc_status enter(fc_fdr *fdr, const char *kind_name) {
  if (FC_RARELY(atomic_load_explicit(&fdr->ring.header->is_set_aside, memory_order_relaxed))) return FC_CLOSED;
  if (FC_RARELY(atomic_exchange_explicit(&fdr->is_busy, true, memory_order_acquire)))
    return refuse(fdr, kind_name, fdr->is_forked ? FC_FORKED : FC_BUSY);
  return FC_OK;
}

static inline fc_status leave(fc_fdr *fdr, fc_status status) {
  atomic_store_explicit(&fdr->is_busy, false, memory_order_release);
  return status;
}

/* The caller reads the clock before `enter`, whose atomic exchange would otherwise hold that read up by 5 ns. */
FC_INLINE fc_status append(fc_fdr *fdr, const char *kind_name, uint16_t kind_index, const void *payload, size_t bytes,
                           uint64_t now_ns, uint64_t captured_ns) {
  if (FC_RARELY(bytes + (captured_ns == FC_NOT_CAPTURED ? 0 : sizeof captured_ns) > fdr->max_payload_bytes))
    return refuse(fdr, kind_name, FC_TOO_LARGE);
  return fc_append(&fdr->ring, kind_index, now_ns, payload, (uint32_t)bytes, captured_ns) ? FC_OK : FC_RING_FULL;
}

fc_status fc_publish_packed(fc_fdr *fdr, const char *kind_name, uint16_t kind_index, const void *payload,
                            size_t payload_bytes, uint64_t captured_ns) {
  const uint64_t now_ns = fc_now_ns();
  const fc_status status = enter(fdr, kind_name);
  if (status != FC_OK) return status;
  return leave(fdr, append(fdr, kind_name, kind_index, payload, payload_bytes, now_ns, captured_ns));
}

__attribute__((noinline)) static fc_status pack_and_append(const fc_kind *kind, const void *record, uint64_t now_ns,
                                                           uint64_t captured_ns) {
  fc_fdr *fdr = kind->fdr;
  packer out = {fdr->scratch, fdr->max_payload_bytes, FC_MAX_FIXED_TEXT_BYTES - kind->text_bytes};
  const fc_status status = pack(&out, kind->steps, kind->step_count, record);
  if (status != FC_OK) return refuse(fdr, kind->name, status);
  return append(fdr, kind->name, kind->index, fdr->scratch, (size_t)(out.at - fdr->scratch), now_ns, captured_ns);
}

FC_INLINE fc_status publish(const fc_kind *kind, const void *record, uint64_t captured_ns) {
  if (FC_RARELY(kind == NULL)) return FC_INVALID_ARGUMENT;
  fc_fdr *fdr = kind->fdr;
  if (FC_RARELY(record == NULL)) return refuse(fdr, kind->name, FC_INVALID_PAYLOAD);
  const uint64_t now_ns = fc_now_ns();
  const fc_status status = enter(fdr, kind->name);
  if (FC_RARELY(status != FC_OK)) return status;
  if (kind->plain_bytes == 0) return leave(fdr, pack_and_append(kind, record, now_ns, captured_ns));
  const unsigned char *plain = (const unsigned char *)record + kind->plain_offset;
  return leave(fdr, append(fdr, kind->name, kind->index, plain, kind->plain_bytes, now_ns, captured_ns));
}

fc_status fc_fdr_publish(const fc_kind *kind, const void *record) { return publish(kind, record, FC_NOT_CAPTURED); }

fc_status fc_fdr_publish_captured(const fc_kind *kind, const void *record, uint64_t captured_at_ns) {
  if (kind != NULL && captured_at_ns > INT64_MAX) return refuse(kind->fdr, kind->name, FC_INVALID_PAYLOAD);
  return publish(kind, record, captured_at_ns);
}
