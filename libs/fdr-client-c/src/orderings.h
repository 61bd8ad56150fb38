/*
 * Every access to shared memory whose order matters, with why it holds on arm64. The tests explore this
 * same file in a model checker, so it includes nothing: its includer defines the atomics and the two structs.
 *
 * The recorder reads with system calls and a full fence between them: the header twice, the records, and the
 * header again.
 */
#ifndef FC_ORDERINGS_H
#define FC_ORDERINGS_H

/* The release store keeps the record's bytes, and its seq, before the head that shows them. */
static inline void fc_commit_record(fc_ring_header *ring, uint64_t next_seq, uint32_t head) {
  atomic_store_explicit(&ring->next_seq, next_seq, memory_order_relaxed);
  atomic_store_explicit(&ring->head, head, memory_order_release);
}

/* The recorder checks the tail after copying, so it must show before any byte behind it is overwritten. */
static inline void fc_move_tail(fc_ring_header *ring, uint32_t tail) {
  atomic_store_explicit(&ring->tail, tail, memory_order_release);
  atomic_thread_fence(memory_order_seq_cst);
}

/* The recorder has copied what it releases. The acquire load keeps the overwriting after that. */
static inline uint32_t fc_load_released(fc_ring_header *ring) {
  return atomic_load_explicit(&ring->released, memory_order_acquire);
}

/*
 * The recorder counts every seq below `dropped_through` that it has not met as lost, so the last head must show
 * first. And it takes a `dropped_through` above `next_seq` for damage.
 */
static inline void fc_commit_drop(fc_ring_header *ring, uint64_t next_seq) {
  atomic_thread_fence(memory_order_seq_cst);
  atomic_store_explicit(&ring->next_seq, next_seq, memory_order_relaxed);
  atomic_thread_fence(memory_order_seq_cst);
  atomic_store_explicit(&ring->dropped_through, next_seq, memory_order_relaxed);
}

/* The entry is whole before its length shows. */
static inline void fc_commit_kinds(fc_ring_header *ring, uint32_t length) {
  atomic_store_explicit(&ring->kinds_length, length, memory_order_release);
}

/* The text shows before the count. False, with the count's value in `*seen`, if another refusal got there first. */
static inline bool fc_commit_refusal(fc_ring_header *ring, uint64_t *seen, uint64_t refused) {
  atomic_thread_fence(memory_order_seq_cst);
  return atomic_compare_exchange_strong_explicit(&ring->refused, seen, refused, memory_order_relaxed,
                                                 memory_order_relaxed);
}

/* It shows only after the last record's head. */
static inline void fc_commit_close(fc_ring_header *ring) {
  atomic_store_explicit(&ring->is_closed, 1, memory_order_release);
}

/* The acquire load keeps the slot's loads after the count that names it. */
static inline uint32_t fc_begin_thermal_read(fc_thermal_file *file) {
  return atomic_load_explicit(&file->write_count, memory_order_acquire);
}

/* How many states were written meanwhile. The fence keeps the slot's loads before this one. */
static inline uint32_t fc_end_thermal_read(fc_thermal_file *file, uint32_t write_count) {
  atomic_thread_fence(memory_order_acquire);
  return atomic_load_explicit(&file->write_count, memory_order_relaxed) - write_count;
}

#endif
