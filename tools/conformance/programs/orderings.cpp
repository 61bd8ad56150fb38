// Explores the C client's orderings.h in Relacy, which tries the results that the C11 memory model allows. The
// other side of each scenario is the TypeScript code's order of accesses. With a line number as its argument, the
// ordering on that line is relaxed, and some scenario should then fail.
#include <cstdint>
#include <cstdlib>
#include <relacy/relacy.hpp>
#include <sstream>

static long relaxed_line = 0;

static rl::memory_order on_line(int line, rl::memory_order order) {
  return line == relaxed_line ? rl::mo_relaxed : order;
}

static void fence(rl::memory_order order, rl::debug_info_param place) {
  if (order != rl::mo_relaxed) rl::atomic_thread_fence(order, place);
}

// A cell that starts as zero.
template <class T>
struct Cell : rl::atomic<T> {
  Cell() { (*this)($).store(0, rl::mo_relaxed); }
  T get() { return (*this)($).load(rl::mo_relaxed); }
  void set(T value) { (*this)($).store(value, rl::mo_relaxed); }
};

struct fc_ring_header {
  Cell<uint32_t> head, tail, kinds_length, is_closed, released;
  Cell<uint64_t> next_seq, dropped_through, refused;
};

struct fc_thermal_file {
  Cell<uint32_t> write_count;
};

#undef memory_order_relaxed
#undef memory_order_acquire
#undef memory_order_release
#undef memory_order_seq_cst
#define memory_order_relaxed rl::mo_relaxed
#define memory_order_acquire on_line(__LINE__, rl::mo_acquire)
#define memory_order_release on_line(__LINE__, rl::mo_release)
#define memory_order_seq_cst on_line(__LINE__, rl::mo_seq_cst)
#define atomic_store_explicit(cell, value, order) (*(cell))($).store(value, order)
#define atomic_load_explicit(cell, order) (*(cell))($).load(order)
#define atomic_compare_exchange_strong_explicit(cell, seen, value, order, failure) \
  (*(cell))($).compare_exchange_strong(*(seen), value, order)
#define atomic_thread_fence(order) fence(order, $)
#include "orderings.h"

// What the recorder does between two of its reads. It is modelled as weaker than it is.
static void between_reads() { fence(rl::mo_acquire, $); }

// A ring of two records, each of two words that hold its seq plus one. Cursors count records.
struct Overwriting : rl::test_suite<Overwriting, 2> {
  fc_ring_header ring;
  Cell<uint32_t> words[2][2];

  void thread(unsigned index) { index == 0 ? produce() : record(); }

  void produce() {
    for (uint32_t seq = 0; seq < 4; seq++) {
      if (seq >= 2) fc_move_tail(&ring, seq - 1);
      for (auto &word : words[seq % 2]) word.set(seq + 1);
      fc_commit_record(&ring, seq + 1, seq + 1);
    }
  }

  void record() {
    const uint32_t head = ring.head.get();
    between_reads();
    const uint32_t copy[2][2] = {{words[0][0].get(), words[0][1].get()}, {words[1][0].get(), words[1][1].get()}};
    between_reads();
    const uint32_t tail = ring.tail.get();
    RL_ASSERT(ring.next_seq.get() >= head);
    for (uint32_t seq = tail; seq < head; seq++) RL_ASSERT(copy[seq % 2][0] == seq + 1 && copy[seq % 2][1] == seq + 1);
    between_reads();
    RL_ASSERT(ring.head.get() >= tail);
  }
};

// A ring of one record, which is reused only once it is released. Any unordered access to it is reported.
struct Waiting : rl::test_suite<Waiting, 2> {
  fc_ring_header ring;
  rl::var<uint32_t> slot;

  void thread(unsigned index) { index == 0 ? produce() : record(); }

  void produce() {
    slot($) = 1;
    fc_commit_record(&ring, 1, 1);
    if (fc_load_released(&ring) == 1) slot($) = 2;
  }

  void record() {
    if (ring.head.get() == 0) return;
    between_reads();
    RL_ASSERT(slot($) == 1);
    ring.released($).store(1, rl::mo_release);
  }
};

// Whatever the recorder sees of the header, it also sees what came before that.
struct Notices : rl::test_suite<Notices, 2> {
  fc_ring_header ring;
  Cell<uint32_t> entry, refusal_text;

  void thread(unsigned index) { index == 0 ? produce() : record(); }

  void produce() {
    entry.set(1);
    fc_commit_kinds(&ring, 1);
    fc_commit_record(&ring, 1, 1);
    fc_commit_drop(&ring, 2);
    refusal_text.set(1);
    uint64_t seen = 0;
    RL_ASSERT(fc_commit_refusal(&ring, &seen, 1));
    fc_commit_record(&ring, 3, 2);
    fc_commit_close(&ring);
  }

  void record() {
    const bool has_kind = ring.kinds_length.get() == 1;
    const bool has_drop = ring.dropped_through.get() == 2;
    const bool has_refusal = ring.refused.get() == 1;
    const bool is_closed = ring.is_closed.get() == 1;
    between_reads();
    RL_ASSERT(!has_kind || entry.get() == 1);
    RL_ASSERT(!has_drop || (ring.head.get() >= 1 && ring.next_seq.get() >= 2));
    RL_ASSERT(!has_refusal || refusal_text.get() == 1);
    RL_ASSERT(!is_closed || ring.head.get() == 2);
  }
};

// The thermal file, with 3 slots in place of 16.
struct Thermal : rl::test_suite<Thermal, 2> {
  static constexpr uint32_t slot_count = 3;
  fc_thermal_file file;
  Cell<uint32_t> slots[slot_count][2];

  void thread(unsigned index) { index == 0 ? write() : read(); }

  void write() {
    for (uint32_t count = 1; count <= 4; count++) {
      for (auto &word : slots[count % slot_count]) word.set(count);
      file.write_count($).store(count, rl::mo_release);
      fence(rl::mo_release, $);
    }
  }

  void read() {
    const uint32_t count = fc_begin_thermal_read(&file);
    const uint32_t first = slots[count % slot_count][0].get();
    const uint32_t second = slots[count % slot_count][1].get();
    if (fc_end_thermal_read(&file, count) < slot_count - 1) RL_ASSERT(first == count && second == count);
  }
};

template <class Scenario>
static bool holds() {
  std::ostringstream ignored;
  rl::test_params params;
  params.iteration_count = 100000;
  params.progress_stream = &ignored;
  if (relaxed_line != 0) params.output_stream = &ignored;
  return rl::simulate<Scenario>(params);
}

int main(int argc, char **argv) {
  if (argc == 2) relaxed_line = std::strtol(argv[1], nullptr, 10);
  return holds<Waiting>() && holds<Notices>() && holds<Thermal>() && holds<Overwriting>() ? 0 : 1;
}
