#include "errors.h"

#include <stdarg.h>
#include <stdio.h>

static _Thread_local char last_error[1024];

const char *fc_last_error(void) { return last_error; }

fc_status fc_fail(fc_status status, const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  (void)vsnprintf(last_error, sizeof last_error, format, arguments);
  va_end(arguments);
  return status;
}

const char *fc_status_message(fc_status status) {
  switch (status) {
    case FC_OK:
      return "No error.";
    case FC_INVALID_ARGUMENT:
      return "An argument is NULL or not valid. Check that open and define succeeded.";
    case FC_PRODUCER_IN_USE:
      return "The producer id is already open. Give each thread and process an id of its own.";
    case FC_RUNTIME_DIR_UNUSABLE:
      return "The runtime directory cannot be used. Check its permissions and its free space.";
    case FC_UNSUPPORTED_VERSION:
      return "The companion uses a newer format. Upgrade this library.";
    case FC_OUT_OF_MEMORY:
      return "There is not enough memory. Free some, or raise this process's limit.";
    case FC_TOO_MANY_KINDS:
      return "This ring's 252 KiB of schemas are used up. Use a second producer id.";
    case FC_TOO_LARGE:
      return "The record is too large. It may take a quarter of capacity_bytes, up to 1 MiB, and its field names "
             "16 MiB as JSON. Split it, or raise the capacity.";
    case FC_INVALID_PAYLOAD:
      return "The record is NULL, a list's count is negative or over its array's length, its pointer is NULL, or "
             "the captured time is negative. Correct the value.";
    case FC_RING_FULL:
      return "The ring is full, so the record was dropped. Check that the companion is running, or raise "
             "capacity_bytes.";
    case FC_BUSY:
      return "Another thread, or the code that this signal interrupted, is publishing on the same client. Open a "
             "client for each thread.";
    case FC_FORKED:
      return "The client belongs to the process that this one was forked from. Open a client after the fork.";
    case FC_CLOSED:
      return "The recorder found this ring damaged. Close the client and open it again.";
  }
  return "The status is not one of this library's.";
}
