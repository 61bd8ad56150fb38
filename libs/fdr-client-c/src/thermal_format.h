/* The bytes of `thermal.state`. docs/ring-format.md describes them. */
#ifndef FC_THERMAL_FORMAT_H
#define FC_THERMAL_FORMAT_H

#include "platform.h"

#define FC_THERMAL_MAGIC "FCTHERM\n"

enum { FC_THERMAL_VERSION = 1, FC_THERMAL_SLOTS = 16 };
enum { FC_THROTTLE_ACTIVE = 1, FC_THROTTLE_KNOWN = 2, FC_TELEMETRY_AVAILABLE = 4 };

typedef struct fc_thermal_identity {
  char magic[8];
  uint32_t version;
  uint32_t unused_12;
  int64_t clock_offset_ns;
  char boot_id[40];
} fc_thermal_identity;

/* Each is a double. */
typedef struct fc_thermal_slot {
  _Atomic uint64_t cpu_temp_c;
  _Atomic uint64_t gpu_temp_c;
  _Atomic uint64_t measured_clock_mhz;
  _Atomic uint64_t flags;
  _Atomic uint64_t measured_at_ns;
  _Atomic uint64_t expires_at_ns;
  uint64_t unused_48[2];
} fc_thermal_slot;

typedef struct fc_thermal_file {
  fc_thermal_identity identity;
  _Atomic uint32_t write_count;
  unsigned char unused_68[60];
  fc_thermal_slot slots[FC_THERMAL_SLOTS];
} fc_thermal_file;

_Static_assert(sizeof(fc_thermal_file) == 1152, "the struct must be the file's bytes");

#endif
