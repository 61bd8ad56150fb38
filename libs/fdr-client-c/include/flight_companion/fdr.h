/*
 * Records into a Flight Companion flight from C. Once `publish` has returned FC_OK, the record survives a crash of
 * this process.
 *
 * Threads: any thread may call anything but `close`. Give each publishing thread a client of its own, or take
 *   turns: a `publish` that meets another on the same client never waits, and is refused with FC_BUSY.
 * Signals: a handler may call `publish`. If it has interrupted one on the same client, it gets FC_BUSY.
 * pthread_cancel: no call is a cancellation point.
 * fork: in the child, `publish` gives FC_FORKED, and `close` only frees memory. The child holds none of its
 *   parent's locks, and opens a client of its own.
 *
 * The flight counts every record that is refused or dropped.
 */
#ifndef FLIGHT_COMPANION_FDR_H
#define FLIGHT_COMPANION_FDR_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "fields.h"
#include "status.h"

#ifdef __cplusplus
extern "C" {
#endif

/* One producer's ring. */
typedef struct fc_fdr fc_fdr;
/* A kind of record. It belongs to its client, and is freed with it. */
typedef struct fc_kind fc_kind;

/* What a full ring does. */
typedef enum fc_overflow { FC_DROP_OLDEST = 0, FC_DROP_NEWEST = 1 } fc_overflow;

/* In these structs, zero means the default. Later releases may add members at their ends. */
typedef struct fc_fdr_options {
  /* Default: COMPANION_RUNTIME_DIR, else the service's /run/companion, else a private folder in /dev/shm. */
  const char *runtime_dir;
  /* Rounded up to a power of two, from 1 KiB to 1 GiB. Default 4 MiB. A record may take a quarter, up to 1 MiB. */
  size_t capacity_bytes;
  fc_overflow overflow;
} fc_fdr_options;

typedef struct fc_kind_options {
  /* It is on disk within 100 ms. */
  bool urgent;
  /* The latest record is repeated in every segment. For what is published once, such as a calibration. */
  bool latched;
  /* After three periods without a record, the flight gets a `kind_silent`. */
  double expected_period_ms;
} fc_kind_options;

typedef struct fc_fdr_stats {
  /* Valid records of this client, dropped ones included. */
  uint64_t published;
  uint64_t refused;
  /* Published and not yet on disk. It grows without end when no recorder is running. */
  uint64_t unsynced;
  /* A live recorder reads this ring. */
  bool is_recording;
} fc_fdr_stats;

/*
 * Reserves the ring, with or without a running companion. One live client may have a producer id, which is 1 to
 * 100 letters, digits, "_", "." or "-", not starting with the last two. `options` may be NULL. On failure `*fdr` is
 * NULL: see `fc_last_error`.
 */
fc_status fc_fdr_open(fc_fdr **fdr, const char *producer_id, const fc_fdr_options *options);

/*
 * Names a kind of record, and says where its fields are in a struct. The name may also hold "/". Nothing that is
 * passed is needed afterwards. `options` may be NULL. On failure `*kind` is NULL: see `fc_last_error`.
 */
fc_status fc_fdr_define(fc_fdr *fdr, fc_kind **kind, const char *name, const fc_field *fields, size_t field_count,
                        const fc_kind_options *options);

/*
 * Copies the struct that `kind` describes into the ring, with the time. It never waits, allocates or makes a
 * system call, so a real-time thread may call it. `fc_status_message` explains a failure.
 */
fc_status fc_fdr_publish(const fc_kind *kind, const void *record);

/* The same, with the CLOCK_MONOTONIC time at which the sensor took the measurement. */
fc_status fc_fdr_publish_captured(const fc_kind *kind, const void *record, uint64_t captured_at_ns);

/* Makes a system call. */
fc_fdr_stats fc_fdr_get_stats(const fc_fdr *fdr);

/* Frees the producer id, the client and its kinds, which no thread may still be using. The records stay. */
fc_status fc_fdr_close(fc_fdr *fdr);

#ifdef __cplusplus
}
#endif

#endif
