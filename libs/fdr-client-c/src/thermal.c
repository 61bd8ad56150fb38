#include "platform.h"

#include <fcntl.h>
#include <flight_companion/thermal.h>
#include <math.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "host.h"
#include "runtime_dir.h"
#include "shared_memory.h"

enum { MAX_ATTEMPTS = 3, LOOK_PERIOD_NS = 200 * 1000 * 1000 };

struct fc_thermal {
  /* Zeros until there is a file. Each new file is mapped at this same address, so no read meets a hole. */
  fc_thermal_file *file;
  /*
   * Odd while a file is being mapped. A read across a change of it may have mixed two files. Its upper half is the
   * mapping process's id, so that a child which was forked meanwhile does not wait for a thread that it lacks.
   */
  _Atomic uint64_t mapping_count;
  /* A double. Add it to the companion's times to get this process's. */
  _Atomic uint64_t shift_ns;
  _Atomic uint64_t next_look_ns;
  _Atomic uint64_t inode;
  fc_clock_id clock;
  fc_dir dir;
  fc_path path;
};

static fc_thermal_state unavailable(uint64_t measured_at_ns) {
  return (fc_thermal_state){(double)NAN, (double)NAN, (double)NAN, measured_at_ns, false, false, false};
}

/* The writer fills the slots in turn, so a copy is torn only if it has gone all the way round meanwhile. */
__attribute__((always_inline)) static inline fc_thermal_state read_at(fc_thermal *thermal, uint64_t now_ns,
                                                                      int attempts) {
  for (int attempt = 0; attempt < attempts; attempt++) {
    const uint64_t mapping_count = atomic_load_explicit(&thermal->mapping_count, memory_order_acquire);
    const uint32_t write_count = fc_begin_thermal_read(thermal->file);
    const fc_thermal_slot *slot = &thermal->file->slots[write_count % FC_THERMAL_SLOTS];
    const double shift_ns = fc_load_double(&thermal->shift_ns);
    const double cpu = fc_load_double(&slot->cpu_temp_c);
    const double gpu = fc_load_double(&slot->gpu_temp_c);
    const double clock = fc_load_double(&slot->measured_clock_mhz);
    const double flags = fc_load_double(&slot->flags);
    const double measured = fc_load_double(&slot->measured_at_ns) + shift_ns;
    const double expires = fc_load_double(&slot->expires_at_ns) + shift_ns;
    if (FC_RARELY(fc_end_thermal_read(thermal->file, write_count) >= FC_THERMAL_SLOTS - 1 ||
                  atomic_load_explicit(&thermal->mapping_count, memory_order_relaxed) !=
                      (mapping_count & ~UINT64_C(1))))
      continue;
    const uint64_t measured_ns = FC_RARELY(!(measured > 0 && measured < 0x1p63)) ? 0 : (uint64_t)(int64_t)measured;
    const bool is_live = flags >= FC_TELEMETRY_AVAILABLE && flags < 256 && (double)(int64_t)now_ns <= expires;
    const int bits = FC_RARELY(!is_live) ? 0 : (int)flags;
    if (FC_RARELY(!(bits & FC_TELEMETRY_AVAILABLE))) return unavailable(measured_ns);
    return (fc_thermal_state){cpu, gpu, clock, measured_ns, bits & FC_THROTTLE_ACTIVE, bits & FC_THROTTLE_KNOWN, true};
  }
  return unavailable(0);
}

static fc_status map_file(fc_thermal *thermal, int fd) {
  struct stat found;
  fc_thermal_identity identity;
  if (fstat(fd, &found) != 0 || pread(fd, &identity, sizeof identity, 0) != sizeof identity ||
      memcmp(identity.magic, FC_THERMAL_MAGIC, sizeof identity.magic) != 0)
    return FC_OK;
  if (identity.version > FC_THERMAL_VERSION) return FC_UNSUPPORTED_VERSION;
  /* An earlier boot's expiry may lie in this one's future. */
  if ((size_t)found.st_size < sizeof *thermal->file ||
      memcmp(identity.boot_id, thermal->clock.boot_id, sizeof identity.boot_id) != 0)
    return FC_OK;

  const uint64_t pid = (uint64_t)getpid();
  uint64_t before = atomic_load(&thermal->mapping_count);
  const uint64_t during = pid << 32 | (uint32_t)before | 1;
  if (before == during || !atomic_compare_exchange_strong(&thermal->mapping_count, &before, during)) return FC_OK;
  const bool is_mapped =
      mmap(thermal->file, sizeof *thermal->file, PROT_READ, MAP_SHARED | MAP_FIXED | MAP_POPULATE, fd, 0) != MAP_FAILED;
  const double shift_ns = (double)thermal->clock.offset_ns - (double)identity.clock_offset_ns;
  if (is_mapped) atomic_store(&thermal->shift_ns, fc_bits_of(shift_ns));
  atomic_store(&thermal->mapping_count, during + 1);
  if (is_mapped) atomic_store(&thermal->inode, found.st_ino);
  return is_mapped ? FC_OK : FC_RUNTIME_DIR_UNUSABLE;
}

/* Maps the file, if there is one that is not yet mapped. It makes only calls that a signal handler may make. */
static fc_status look(fc_thermal *thermal) {
  struct stat found;
  if (!fc_is_trusted(&thermal->dir)) return FC_OK;
  if (lstat(thermal->path.text, &found) != 0) return errno == ENOENT ? FC_OK : FC_RUNTIME_DIR_UNUSABLE;
  if (!S_ISREG(found.st_mode) || found.st_ino == atomic_load(&thermal->inode)) return FC_OK;
  const int fd = fc_open(thermal->path.text, O_RDONLY);
  if (fd < 0) return errno == ENOENT ? FC_OK : FC_RUNTIME_DIR_UNUSABLE;
  const fc_status status = map_file(thermal, fd);
  fc_close(fd);
  return status;
}

/* Whether it was time to look. */
__attribute__((noinline)) static bool look_again(fc_thermal *thermal, uint64_t now_ns) {
  uint64_t due_ns = atomic_load_explicit(&thermal->next_look_ns, memory_order_relaxed);
  if (now_ns < due_ns || !atomic_compare_exchange_strong(&thermal->next_look_ns, &due_ns, now_ns + LOOK_PERIOD_NS))
    return false;
  const int error = errno;
  const int cancel_state = fc_defer_cancel();
  look(thermal);
  fc_restore_cancel(cancel_state);
  errno = error;
  return true;
}

/* Kept apart, so that the usual read is one straight line with few registers to save. */
__attribute__((noinline, cold)) static fc_thermal_state read_slowly(fc_thermal *thermal, uint64_t now_ns) {
  const fc_thermal_state state = read_at(thermal, now_ns, MAX_ATTEMPTS);
  return state.is_telemetry_available || !look_again(thermal, now_ns) ? state : read_at(thermal, now_ns, MAX_ATTEMPTS);
}

fc_thermal_state fc_thermal_read(fc_thermal *thermal) {
  if (FC_RARELY(thermal == NULL)) return unavailable(0);
  /* The clock comes first: being descheduled between the two must not make a live state look old. */
  const uint64_t now_ns = fc_now_ns();
  const fc_thermal_state state = read_at(thermal, now_ns, 1);
  return FC_RARELY(!state.is_telemetry_available) ? read_slowly(thermal, now_ns) : state;
}

static fc_status start(fc_thermal *thermal, const char *runtime_dir) {
  fc_status status = fc_find_runtime_dir(&thermal->dir, runtime_dir);
  if (status != FC_OK) return status;
  thermal->path = fc_path_in(&thermal->dir, "thermal.state");
  thermal->clock = fc_own_clock();
  void *zeros = mmap(NULL, sizeof *thermal->file, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
  if (zeros == MAP_FAILED) return fc_fail_as(FC_OUT_OF_MEMORY);
  thermal->file = zeros;
  status = look(thermal);
  if (status != FC_UNSUPPORTED_VERSION) return status == FC_OK ? FC_OK : fc_fail_in(&thermal->dir);
  return fc_fail(status, "%s is newer than version %d, which this library reads. Upgrade the library.",
                 thermal->path.text, FC_THERMAL_VERSION);
}

fc_status fc_thermal_open(fc_thermal **thermal, const char *runtime_dir) {
  if (thermal == NULL) return fc_fail(FC_INVALID_ARGUMENT, "fc_thermal_open: pass the address of a pointer.");
  *thermal = calloc(1, sizeof **thermal);
  if (*thermal == NULL) return fc_fail_as(FC_OUT_OF_MEMORY);
  const int cancel_state = fc_defer_cancel();
  const fc_status status = start(*thermal, runtime_dir);
  fc_restore_cancel(cancel_state);
  if (status == FC_OK) return FC_OK;
  fc_thermal_close(*thermal);
  *thermal = NULL;
  return status;
}

void fc_thermal_close(fc_thermal *thermal) {
  if (thermal != NULL && thermal->file != NULL) munmap(thermal->file, sizeof *thermal->file);
  free(thermal);
}
