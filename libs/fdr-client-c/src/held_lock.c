#include "held_lock.h"

#include <sys/mman.h>
#include <sys/stat.h>

#include "host.h"

enum { ANCHOR_BYTES = 1 };

bool fc_hold_lock(fc_held_lock *lock, int fd, uint64_t byte) {
  struct stat file;
  const bool is_locked = fd >= 0 && fc_try_lock_byte(fd, byte) && fstat(fd, &file) == 0;
  void *anchor = is_locked ? mmap(NULL, ANCHOR_BYTES, PROT_NONE, MAP_SHARED, fd, 0) : MAP_FAILED;
  if (anchor == MAP_FAILED) {
    fc_close(fd);
    return false;
  }
  madvise(anchor, ANCHOR_BYTES, MADV_DONTFORK);
  *lock = (fc_held_lock){fd, anchor, byte, file.st_dev, file.st_ino};
  return true;
}

int fc_fd_of_lock(const fc_held_lock *lock) {
  struct stat file;
  if (lock->anchor == NULL || fstat(lock->fd, &file) != 0) return -1;
  return file.st_dev == lock->device && file.st_ino == lock->inode ? lock->fd : -1;
}

/* Unlocks first, which frees the lock even if a child that is between fork and exec still shares the descriptor. */
void fc_drop_lock(fc_held_lock *lock) {
  const int error = errno;
  const int fd = fc_fd_of_lock(lock);
  if (fd >= 0) fc_unlock_byte(fd, lock->byte);
  if (lock->anchor != NULL) munmap(lock->anchor, ANCHOR_BYTES);
  fc_disown_lock(lock);
  errno = error;
}

void fc_disown_lock(fc_held_lock *lock) {
  const int error = errno;
  fc_close(fc_fd_of_lock(lock));
  lock->anchor = NULL;
  errno = error;
}
