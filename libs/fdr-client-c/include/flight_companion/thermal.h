/* Reads the running companion's thermal state. Threads, signal handlers and forked children may share a reader. */
#ifndef FLIGHT_COMPANION_THERMAL_H
#define FLIGHT_COMPANION_THERMAL_H

#include <stdbool.h>
#include <stdint.h>

#include "status.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct fc_thermal fc_thermal;

typedef struct fc_thermal_state {
  /* Each of these three is NaN when it is unknown. */
  double cpu_temp_c;
  double gpu_temp_c;
  double measured_clock_mhz;
  /* CLOCK_MONOTONIC. */
  uint64_t measured_at_ns;
  /* False also when it is not known. */
  bool thermal_throttle_active;
  bool is_throttle_known;
  /* False while no companion is running, and when its sensors fail. */
  bool is_telemetry_available;
} fc_thermal_state;

/*
 * `runtime_dir` may be NULL, for the folder that `fc_fdr_open` would use. The companion may start later, and
 * restart. It fails if this user may not read the state, or if that has a newer format: see `fc_last_error`.
 */
fc_status fc_thermal_open(fc_thermal **thermal, const char *runtime_dir);

/*
 * Wait-free, and with no system call while there is telemetry. While there is none, five calls a second look for
 * a new file in the runtime directory. A NULL reader has no telemetry.
 */
fc_thermal_state fc_thermal_read(fc_thermal *thermal);

void fc_thermal_close(fc_thermal *thermal);

#ifdef __cplusplus
}
#endif

#endif
