/* What a client is made of. The Python package builds on these calls, and packs its records itself. */
#ifndef FC_CLIENT_H
#define FC_CLIENT_H

#include "ring_claim.h"

#include <flight_companion/fdr.h>

struct fc_fdr {
  /* Set while `publish` runs, so that a second caller is refused and cannot damage the ring. For good after a fork. */
  atomic_bool is_busy;
  bool is_forked;
  /* Of a payload, without a captured time. */
  uint32_t max_payload_bytes;
  fc_ring_writer ring;
  fc_ring_claim claim;
  double first_seq;
  _Atomic uint64_t refused;
  /* Where a record that is no plain copy is put together. The first kind that needs it allocates it. */
  unsigned char *scratch;
  fc_kind *kinds;
  fc_fdr *next;
};

/* A producer id, or with `may_hold_slash` a kind's name. Sets the last error if it is not. */
FC_INTERNAL bool fc_check_name(const char *name, bool may_hold_slash);

/* Held while the clients or their kinds change, and across a fork. */
FC_INTERNAL void fc_lock_clients(void);
FC_INTERNAL void fc_unlock_clients(void);

/* Appends a payload that is already packed for the kind at that index of the ring's table. */
FC_INTERNAL fc_status fc_publish_packed(fc_fdr *fdr, const char *kind_name, uint16_t kind_index, const void *payload,
                                        size_t payload_bytes, uint64_t captured_ns);

/* Counts a refusal in the flight and in the stats. `subject` may be NULL. */
FC_INTERNAL void fc_refuse(fc_fdr *fdr, const char *subject, const char *reason);

/* As `fc_fdr_close`, without telling the recorder that the silence from here on is meant. */
FC_INTERNAL void fc_abandon(fc_fdr *fdr);

#endif
