#ifndef FC_RING_CLAIM_H
#define FC_RING_CLAIM_H

#include "held_lock.h"
#include "ring_writer.h"
#include "runtime_dir.h"

typedef struct fc_ring_claim {
  fc_held_lock producer_id;
  fc_held_lock owner;
} fc_ring_claim;

/*
 * Becomes the one owner of a producer id. The ring of an earlier process is carried on if it fits. Otherwise that
 * is left for the recorder, and a new generation starts at the next seq.
 */
FC_INTERNAL fc_status fc_claim_ring(fc_ring_claim *claim, fc_ring_writer *ring, const fc_dir *dir,
                                    const char *producer_id, uint32_t capacity, uint32_t overflow);

/* The file stays, for the recorder. */
FC_INTERNAL void fc_release_ring(fc_ring_claim *claim, fc_ring_writer *ring);

#endif
