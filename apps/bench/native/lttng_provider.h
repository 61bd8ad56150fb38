// LTTng reads this file several times, to make the tracepoint's code.
#undef TRACEPOINT_PROVIDER
#define TRACEPOINT_PROVIDER bench
#undef TRACEPOINT_INCLUDE
#define TRACEPOINT_INCLUDE "lttng_provider.h"

#if !defined(BENCH_LTTNG_PROVIDER_H) || defined(TRACEPOINT_HEADER_MULTI_READ)
#define BENCH_LTTNG_PROVIDER_H

#include <lttng/tracepoint.h>

// clang-format off
TRACEPOINT_EVENT(bench, transition, TP_ARGS(const Transition *, record), TP_FIELDS(
  ctf_integer(uint8_t, previous_state, record->previous_state)
  ctf_integer(uint8_t, new_state, record->new_state)
  ctf_float(double, gpu_temp_c, record->gpu_temp_c)
  ctf_float(double, cpu_temp_c, record->cpu_temp_c)
  ctf_integer(int32_t, measured_clock_mhz, record->measured_clock_mhz)
  ctf_integer(int64_t, measured_at_ns, record->measured_at_ns)))
// clang-format on

#endif

#include <lttng/tracepoint-event.h>
