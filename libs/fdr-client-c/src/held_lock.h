#ifndef FC_HELD_LOCK_H
#define FC_HELD_LOCK_H

#include "platform.h"

/*
 * One locked byte of a file. Daemons close the descriptors that they do not know, so a mapping keeps the lock too, and
 * the descriptor is used only while it still leads to that file.
 */
typedef struct fc_held_lock {
  int fd;
  /* NULL unless the lock is held. A forked child does not inherit the mapping. */
  void *anchor;
  uint64_t byte;
  uint64_t device;
  uint64_t inode;
} fc_held_lock;

/* Takes over `fd`, which may be -1. On failure it is closed, and errno is EAGAIN if another holds the lock. */
FC_INTERNAL bool fc_hold_lock(fc_held_lock *lock, int fd, uint64_t byte);

/* -1 if the lock is not held, or the program has closed the descriptor. */
FC_INTERNAL int fc_fd_of_lock(const fc_held_lock *lock);

/* This and the next leave errno alone, and do nothing unless the lock is held. */
FC_INTERNAL void fc_drop_lock(fc_held_lock *lock);

/* In a forked child, which must not keep its parent's lock alive, nor release it. */
FC_INTERNAL void fc_disown_lock(fc_held_lock *lock);

#endif
