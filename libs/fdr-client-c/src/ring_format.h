/* The bytes of a ring file. docs/ring-format.md describes them. */
#ifndef FC_RING_FORMAT_H
#define FC_RING_FORMAT_H

#include "platform.h"

#include <stddef.h>

#define FC_RING_MAGIC "FCRING\r\n"
/* The largest whole number that a double holds with all below it. */
#define FC_MAX_COUNT 9007199254740991.0

enum {
  FC_RING_VERSION = 2,
  FC_KINDS_OFFSET = 4096,
  FC_KINDS_BYTES = 252 * 1024,
  FC_DATA_OFFSET = FC_KINDS_OFFSET + FC_KINDS_BYTES,
  FC_MIN_CAPACITY = 1024,
  FC_MAX_CAPACITY = 1 << 30,
  FC_MAX_RECORD_BYTES = 1024 * 1024,
  /* Of field names and punctuation in one record's JSON. */
  FC_MAX_FIXED_TEXT_BYTES = 16 * 1024 * 1024,
  FC_MAX_ID_LENGTH = 100,
  FC_HAS_CAPTURED_TIME = 0x100,
  FC_OWNER_BYTE = 0,
  FC_READER_BYTE = 1
};

typedef struct fc_ring_identity {
  char magic[8];
  uint32_t version;
  uint32_t capacity;
  uint32_t overflow;
  uint32_t unused_20;
  unsigned char ring_id[16];
  char boot_id[40];
  char producer_id[FC_MAX_ID_LENGTH];
  uint32_t unused_180;
  int64_t clock_offset_ns;
  unsigned char unused_192[60];
  uint32_t crc;
} fc_ring_identity;

/* Each 64-bit cursor is a double. */
typedef struct fc_ring_header {
  fc_ring_identity identity;

  _Atomic uint32_t head;
  _Atomic uint32_t tail;
  _Atomic uint32_t kinds_length;
  uint32_t unused_268;
  _Atomic uint64_t next_seq;
  _Atomic uint64_t dropped_through;
  _Atomic uint64_t refused;
  _Atomic uint64_t blocked_since_ns;
  _Atomic uint32_t is_closed;
  uint32_t unused_308;
  /* Never written through the mapping. */
  uint64_t woke_at_ns;
  unsigned char unused_320[64];

  /* The recorder's. */
  _Atomic uint32_t is_set_aside;
  _Atomic uint32_t released;
  _Atomic uint64_t released_seq;
  _Atomic uint64_t released_refused;
  _Atomic uint64_t released_at_ns;
  _Atomic uint64_t heartbeat_ns;
  unsigned char unused_424[88];

  _Atomic unsigned char refusal[512];
} fc_ring_header;

typedef struct fc_record_header {
  uint32_t length;
  uint16_t kind;
  uint16_t encoding;
  double seq;
  uint64_t time_ns;
} fc_record_header;

_Static_assert(offsetof(fc_ring_header, head) == 256 && offsetof(fc_ring_header, is_set_aside) == 384 &&
                   offsetof(fc_ring_header, refusal) == 512 && sizeof(fc_record_header) == 24,
               "the structs must be the file's bytes");
_Static_assert(ATOMIC_LONG_LOCK_FREE == 2, "an atomic with a lock cannot be shared between processes");

static inline uint32_t fc_padded(uint32_t length) { return (length + 7) & ~7U; }

static inline bool fc_is_count(double value) {
  return value >= 0 && value <= FC_MAX_COUNT && value == (double)(int64_t)value;
}

#endif
