/* Finds and prepares the runtime directory, by the rules in docs/ring-format.md. */
#ifndef FC_RUNTIME_DIR_H
#define FC_RUNTIME_DIR_H

#include "errors.h"

enum { FC_MAX_DIR_BYTES = 1024, FC_MAX_NAME_BYTES = 255 };

typedef struct fc_dir {
  /* Absolute. */
  char path[FC_MAX_DIR_BYTES];
  /* It is this user's folder in /dev/shm, where anyone could have got first. */
  bool is_private;
} fc_dir;

typedef struct fc_path {
  char text[FC_MAX_DIR_BYTES + 1 + FC_MAX_NAME_BYTES];
} fc_path;

/* `given` may be NULL. */
FC_INTERNAL fc_status fc_find_runtime_dir(fc_dir *dir, const char *given);

/* Whether a private folder really is this user's. A signal handler may call it. */
FC_INTERNAL bool fc_is_trusted(const fc_dir *dir);

/* Makes it if it is missing. */
FC_INTERNAL fc_status fc_prepare_runtime_dir(const fc_dir *dir);

/*
 * Says on standard error, once in a process, that no recorder reads there. A producer in the wrong folder would
 * otherwise overwrite its ring with no sign. Call it with the clients' lock.
 */
FC_INTERNAL void fc_warn_unless_recorded(const fc_dir *dir, const char *producer_id);

FC_INTERNAL fc_path fc_path_in(const fc_dir *dir, const char *format, ...) FC_PRINTF(2);

/* As `fc_open`, for a file in `dir`. One that is new is made usable for the companion, whoever runs that. */
FC_INTERNAL int fc_open_shared(const fc_dir *dir, const char *path, int flags);

/* Fails with what errno says, and the fix. */
FC_INTERNAL fc_status fc_fail_in(const fc_dir *dir);

#endif
