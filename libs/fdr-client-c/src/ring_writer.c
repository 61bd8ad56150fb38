#include "ring_writer.h"

#include "hashes.h"

enum { MAX_EXTRA_EVICTION_BYTES = 512 };

typedef struct entry_header {
  uint32_t length;
  uint32_t crc;
} entry_header;

static unsigned char *kind_table(const fc_ring_writer *ring) { return (unsigned char *)ring->header + FC_KINDS_OFFSET; }

static const unsigned char *data_at(const fc_ring_writer *ring, uint32_t cursor) {
  return ring->data + (cursor & (ring->capacity - 1));
}

/* The padded size of the record at `cursor`, or 0 if no record can be there. */
static uint32_t record_size_at(const fc_ring_writer *ring, uint32_t cursor) {
  uint32_t length;
  memcpy(&length, data_at(ring, cursor), sizeof length);
  return length < sizeof(fc_record_header) || length > ring->head - cursor ? 0 : fc_padded(length);
}

static double seq_at(const fc_ring_writer *ring, uint32_t cursor) {
  double seq;
  memcpy(&seq, data_at(ring, cursor + (uint32_t)offsetof(fc_record_header, seq)), sizeof seq);
  return seq;
}

/* The text of the table's entry at `at`, or NULL if it does not lie within the table. */
static const unsigned char *entry_at(const fc_ring_writer *ring, size_t at, entry_header *entry) {
  if (at + sizeof *entry > ring->kinds_length) return NULL;
  memcpy(entry, kind_table(ring) + at, sizeof *entry);
  const size_t start = at + sizeof *entry;
  return entry->length == 0 || start + entry->length > ring->kinds_length ? NULL : kind_table(ring) + start;
}

static bool has_sound_kinds(const fc_ring_writer *ring) {
  if (ring->kinds_length > FC_KINDS_BYTES) return false;
  entry_header entry;
  for (size_t at = 0; at < ring->kinds_length; at += sizeof entry + entry.length) {
    const unsigned char *text = entry_at(ring, at, &entry);
    if (text == NULL || fc_crc32(text, entry.length) != entry.crc) return false;
  }
  return true;
}

/* The header's is one ahead if the last process died inside `publish`, so the records decide. -1 if unsound. */
static double find_next_seq(const fc_ring_writer *ring) {
  if (ring->head - ring->tail > ring->capacity || (ring->head | ring->tail) % 8 != 0) return -1;
  double next = 0;
  for (uint32_t cursor = ring->tail; cursor != ring->head;) {
    const uint32_t size = record_size_at(ring, cursor);
    const double seq = seq_at(ring, cursor);
    if (size == 0 || !(seq >= next)) return -1;
    next = seq + 1;
    cursor += size;
  }
  const double dropped_through = fc_load_double(&ring->header->dropped_through);
  const double released_seq = fc_load_double(&ring->header->released_seq);
  if (dropped_through > next) next = dropped_through;
  return released_seq > next ? released_seq : next;
}

bool fc_resume_ring(fc_ring_writer *ring, void *memory, const fc_ring_identity *identity) {
  fc_ring_header *header = memory;
  *ring = (fc_ring_writer){
      .header = header,
      .data = (unsigned char *)memory + FC_DATA_OFFSET,
      .capacity = identity->capacity,
      .head = atomic_load(&header->head),
      .tail = atomic_load(&header->tail),
      .overwrites = identity->overflow == 0,
      .kinds_length = atomic_load(&header->kinds_length),
  };
  ring->next_seq = find_next_seq(ring);
  if (!fc_is_count(ring->next_seq) || !has_sound_kinds(ring) || atomic_load(&header->is_set_aside)) return false;
  atomic_store(&header->next_seq, fc_bits_of(ring->next_seq));
  atomic_store(&header->blocked_since_ns, 0);
  atomic_store(&header->is_closed, 0);
  return true;
}

int fc_declare_kind(fc_ring_writer *ring, const char *text, size_t length, size_t table_limit) {
  int index = 0;
  entry_header entry;
  for (size_t at = 0; at < ring->kinds_length; at += sizeof entry + entry.length, index++) {
    const unsigned char *known = entry_at(ring, at, &entry);
    if (known == NULL) return -1;
    if (entry.length == length && memcmp(known, text, length) == 0) return index;
  }
  if (ring->kinds_length + sizeof entry + length > table_limit) return -1;
  entry = (entry_header){(uint32_t)length, fc_crc32(text, length)};
  memcpy(kind_table(ring) + ring->kinds_length, &entry, sizeof entry);
  memcpy(kind_table(ring) + ring->kinds_length + sizeof entry, text, length);
  ring->kinds_length += (uint32_t)(sizeof entry + length);
  fc_commit_kinds(ring->header, ring->kinds_length);
  return index;
}

/* Two refusals at one moment can mix their texts, and both are counted. */
void fc_count_refusal(const fc_ring_writer *ring, const char *subject, const char *reason) {
  fc_ring_header *header = ring->header;
  const char *parts[] = {subject == NULL ? "" : subject, subject == NULL ? "" : ": ", reason};
  size_t at = 0;
  for (size_t part = 0; part < sizeof parts / sizeof parts[0]; part++)
    for (const char *letter = parts[part]; *letter != '\0' && at < sizeof header->refusal - 1; letter++)
      atomic_store_explicit(&header->refusal[at++], (unsigned char)*letter, memory_order_relaxed);
  atomic_store_explicit(&header->refusal[at], 0, memory_order_relaxed);

  uint64_t seen = atomic_load_explicit(&header->refused, memory_order_relaxed);
  double count;
  do memcpy(&count, &seen, sizeof count);
  while (!fc_commit_refusal(header, &seen, fc_bits_of(count + 1)));
}

/* Frees a little more than is needed, so that most appends skip this. */
static uint32_t evict_from(const fc_ring_writer *ring, uint32_t tail, uint32_t size) {
  const uint32_t share = ring->capacity / 64;
  const uint32_t may_stay =
      ring->capacity - size - (share < MAX_EXTRA_EVICTION_BYTES ? share : MAX_EXTRA_EVICTION_BYTES);
  while (ring->head - tail > may_stay) {
    const uint32_t oldest = record_size_at(ring, tail);
    /* Someone else wrote over the ring. Starting afresh shows as a gap in seq, which is counted. */
    if (oldest == 0) return ring->head;
    tail += oldest;
  }
  return tail;
}

bool fc_make_room_or_drop(fc_ring_writer *ring, uint32_t size) {
  /* Overwriting can leave `released` a whole turn of the cursor behind, where it would point into some record. */
  const bool is_overtaken = ring->overwrites && fc_load_double(&ring->header->released_seq) <= seq_at(ring, ring->tail);
  const uint32_t released = fc_load_released(ring->header);
  const bool is_in_ring = !is_overtaken && released - ring->tail <= ring->head - ring->tail && released % 8 == 0;
  uint32_t tail = is_in_ring ? released : ring->tail;
  if (ring->overwrites) tail = evict_from(ring, tail, size);
  if (tail != ring->tail) fc_move_tail(ring->header, ring->tail = tail);
  if (ring->head - tail + size <= ring->capacity) return true;
  fc_commit_drop(ring->header, fc_bits_of(++ring->next_seq));
  return false;
}

void fc_copy_in(const fc_ring_writer *ring, uint32_t cursor, const void *bytes, size_t count) {
  const size_t start = cursor & (ring->capacity - 1);
  const size_t first = count < ring->capacity - start ? count : ring->capacity - start;
  memcpy(ring->data + start, bytes, first);
  memcpy(ring->data, (const unsigned char *)bytes + first, count - first);
}
