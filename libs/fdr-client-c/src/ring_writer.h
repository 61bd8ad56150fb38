/* The producer's side of a mapped ring. From tail to head are whole records, wherever the producer is killed. */
#ifndef FC_RING_WRITER_H
#define FC_RING_WRITER_H

#include "shared_memory.h"

/* In place of a captured time. */
#define FC_NOT_CAPTURED UINT64_MAX

/* One thread at a time appends and drops, and one at a time declares kinds. Any may refuse. */
typedef struct fc_ring_writer {
  fc_ring_header *header;
  unsigned char *data;
  uint32_t capacity;
  uint32_t head;
  uint32_t tail;
  bool overwrites;
  double next_seq;
  uint32_t kinds_length;
} fc_ring_writer;

/* Carries on from whatever an earlier process left in `memory`. False, with nothing changed, if that is not sound. */
FC_INTERNAL bool fc_resume_ring(fc_ring_writer *ring, void *memory, const fc_ring_identity *identity);

/* The index of the kind that `text` describes, or -1 if it is new and the table would grow past `table_limit`. */
FC_INTERNAL int fc_declare_kind(fc_ring_writer *ring, const char *text, size_t length, size_t table_limit);

/* Counts a record that never got a seq, with the text "subject: reason". `subject` may be NULL. */
FC_INTERNAL void fc_count_refusal(const fc_ring_writer *ring, const char *subject, const char *reason);

/* For `fc_append`. */
FC_INTERNAL bool fc_make_room_or_drop(fc_ring_writer *ring, uint32_t size);
FC_INTERNAL void fc_copy_in(const fc_ring_writer *ring, uint32_t cursor, const void *bytes, size_t count);

/* False if the ring is full, and the record was dropped. With its header it must be within the ring's limit. */
FC_INLINE bool fc_append(fc_ring_writer *ring, uint16_t kind, uint64_t time_ns, const void *payload,
                         uint32_t payload_bytes, uint64_t captured_ns) {
  const bool is_captured = captured_ns != FC_NOT_CAPTURED;
  const uint32_t payload_end = (uint32_t)sizeof(fc_record_header) + payload_bytes;
  const uint32_t length = payload_end + (is_captured ? 8 : 0);
  const uint32_t size = fc_padded(length);
  const uint32_t head = ring->head;
  if (FC_RARELY(head - ring->tail + size > ring->capacity) && !fc_make_room_or_drop(ring, size)) return false;

  const uint16_t encoding = is_captured ? FC_HAS_CAPTURED_TIME : 0;
  const double seq = ring->next_seq;
  const uint32_t start = head & (ring->capacity - 1);
  if (FC_RARELY(start + size > ring->capacity)) {
    const fc_record_header header = {length, kind, encoding, seq, time_ns};
    fc_copy_in(ring, head, &header, sizeof header);
    fc_copy_in(ring, head + (uint32_t)sizeof header, payload, payload_bytes);
  } else {
    fc_record_header *header = (void *)(ring->data + start);
    *header = (fc_record_header){length, kind, encoding, seq, time_ns};
    memcpy(header + 1, payload, payload_bytes);
  }
  if (is_captured) fc_copy_in(ring, head + payload_end, &captured_ns, sizeof captured_ns);
  ring->next_seq = seq + 1;
  ring->head = head + size;
  fc_commit_record(ring->header, fc_bits_of(seq + 1), head + size);
  /* The next record's cache line is on its way while the caller works. */
  __builtin_prefetch(ring->data + ((head + size + 128) & (ring->capacity - 1)), 1);
  return true;
}

#endif
