/* What the kernel says of this process, and the calls on files that the rest shares. */
#ifndef FC_HOST_H
#define FC_HOST_H

#include "platform.h"

/* Which clock a time is from. Times of two boots cannot be compared. */
typedef struct fc_clock_id {
  /* Padded with zeros. */
  char boot_id[40];
  /* How far this process's monotonic clock is ahead of the boot's: 0 outside a time namespace. */
  int64_t offset_ns;
} fc_clock_id;

FC_INTERNAL fc_clock_id fc_own_clock(void);

/* Follows no link, never waits, and closes on exec. -1 on failure, with errno. */
FC_INTERNAL int fc_open(const char *path, int flags);

/* Leaves errno as it is, and takes -1. */
FC_INTERNAL void fc_close(int fd);

/* Locks on one byte, which belong to the open file. The first fails with EAGAIN if another has it. */
FC_INTERNAL bool fc_try_lock_byte(int fd, uint64_t offset);
FC_INTERNAL void fc_unlock_byte(int fd, uint64_t offset);
FC_INTERNAL bool fc_is_byte_locked(int fd, uint64_t offset);

/*
 * Keeps `pthread_cancel` from acting in the calls above, where it would leave a lock held or a file open.
 * The first returns what the second takes.
 */
FC_INTERNAL int fc_defer_cancel(void);
FC_INTERNAL void fc_restore_cancel(int state);

#endif
