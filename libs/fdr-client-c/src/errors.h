#ifndef FC_ERRORS_H
#define FC_ERRORS_H

#include "platform.h"

#include <flight_companion/status.h>

/* Sets what `fc_last_error` gives, and returns `status`. Not for `publish`: thread-local storage can allocate. */
FC_INTERNAL fc_status fc_fail(fc_status status, const char *format, ...) FC_PRINTF(2);

static inline fc_status fc_fail_as(fc_status status) { return fc_fail(status, "%s", fc_status_message(status)); }

#endif
