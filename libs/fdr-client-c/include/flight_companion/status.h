#ifndef FLIGHT_COMPANION_STATUS_H
#define FLIGHT_COMPANION_STATUS_H

#ifdef __cplusplus
extern "C" {
#endif

/* What every call that can fail returns. The library never aborts, prints or raises a signal. */
typedef enum fc_status {
  FC_OK = 0,
  FC_INVALID_ARGUMENT = 1,
  FC_PRODUCER_IN_USE = 2,
  FC_RUNTIME_DIR_UNUSABLE = 3,
  FC_UNSUPPORTED_VERSION = 4,
  FC_OUT_OF_MEMORY = 5,
  FC_TOO_MANY_KINDS = 6,
  FC_TOO_LARGE = 7,
  FC_INVALID_PAYLOAD = 8,
  FC_RING_FULL = 9,
  FC_BUSY = 10,
  FC_FORKED = 11,
  FC_CLOSED = 12
} fc_status;

/* The usual cause of a status, and its fix. Never NULL. Any thread or signal handler may call it. */
const char *fc_status_message(fc_status status);

/* Why this thread's last failed `open` or `define` failed, naming the folder or field, and the fix. */
const char *fc_last_error(void);

#ifdef __cplusplus
}
#endif

#endif
