/* Stands in for libnvidia-ml. Each call reads its result from the file at SCRIPT: five pairs of status and
   value, for init, temperature, clock, reasons and supported reasons. A status of -1 hangs. */
#include <stdio.h>
#include <unistd.h>

enum { INIT, TEMPERATURE, CLOCK, REASONS, SUPPORTED };
static int devices[2];

static int result(int which, long *value) {
  int status = 999;
  FILE *file = fopen(SCRIPT, "r");
  for (int line = 0; line <= which; line++)
    if (fscanf(file, "%d %ld", &status, value) != 2) status = 999; /* NOLINT(cert-err34-c) */
  (void)fclose(file);
  while (status == -1) sleep(1);
  return status;
}

#define GIVE(which, out) \
  { \
    long value; \
    int status = result(which, &value); \
    if (status == 0) *(out) = value; \
    return status; \
  }

int nvmlInit_v2(void) {
  long unused;
  return result(INIT, &unused);
}
int nvmlShutdown(void) { return 0; }
int nvmlDeviceGetCount_v2(unsigned *count) {
  *count = 2;
  return 0;
}
int nvmlDeviceGetHandleByIndex_v2(unsigned index, int **device) {
  *device = &devices[index];
  return 0;
}
int nvmlDeviceGetName(int *device, char *name, unsigned length) {
  (void)snprintf(name, length, "Test GPU %d", (int)(device - devices));
  return 0;
}
int nvmlDeviceGetClockInfo(int *device, int type, unsigned *mhz) {
  if (type != 0) return 2;
  GIVE(CLOCK, mhz)
}

#ifdef NEW_NAMES
typedef struct {
  unsigned version;
  int sensor;
  int celsius;
} temperature_v1;
int nvmlDeviceGetTemperatureV(int *device, temperature_v1 *out) {
  if (out->version != 0x0100000C || out->sensor != 0) return 25;
  GIVE(TEMPERATURE, &out->celsius)
}
int nvmlDeviceGetCurrentClocksEventReasons(int *device, unsigned long long *mask) { GIVE(REASONS, mask) }
int nvmlDeviceGetSupportedClocksEventReasons(int *device, unsigned long long *mask) { GIVE(SUPPORTED, mask) }
/* The deprecated names answer wrongly, so that a test notices if they are preferred. */
int nvmlDeviceGetTemperature(int *device, int sensor, unsigned *celsius) {
  *celsius = 1;
  return 0;
}
int nvmlDeviceGetCurrentClocksThrottleReasons(int *device, unsigned long long *mask) {
  *mask = 0;
  return 0;
}
#else
int nvmlDeviceGetTemperature(int *device, int sensor, unsigned *celsius) { GIVE(TEMPERATURE, celsius) }
int nvmlDeviceGetCurrentClocksThrottleReasons(int *device, unsigned long long *mask) { GIVE(REASONS, mask) }
int nvmlDeviceGetSupportedClocksThrottleReasons(int *device, unsigned long long *mask) { GIVE(SUPPORTED, mask) }
#endif
