/* Every source file includes this first. */
#ifndef FC_PLATFORM_H
#define FC_PLATFORM_H

#if !defined(__linux__) || !defined(__LP64__) || __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "Flight Companion needs Linux on x64 or arm64"
#endif

#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif

#include <errno.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <time.h>

#define FC_INTERNAL __attribute__((visibility("hidden")))
#define FC_INLINE __attribute__((always_inline)) static inline
#define FC_PRINTF(format_at) __attribute__((format(printf, (format_at), (format_at) + 1)))
#define FC_RARELY(condition) __builtin_expect(!!(condition), 0)

/* The vDSO answers this without a system call. */
static inline uint64_t fc_now_ns(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (uint64_t)now.tv_sec * 1000000000U + (uint64_t)now.tv_nsec;
}

/* The formats hold counts and times as doubles, which are loaded and stored as their bits. */
static inline uint64_t fc_bits_of(double value) {
  uint64_t bits;
  memcpy(&bits, &value, sizeof bits);
  return bits;
}

static inline double fc_load_double(const _Atomic uint64_t *place) {
  const uint64_t bits = atomic_load_explicit(place, memory_order_relaxed);
  double value;
  memcpy(&value, &bits, sizeof value);
  return value;
}

#endif
