#include "host.h"

#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

int fc_open(const char *path, int flags) {
  const int fd = open(path, flags | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC, 0660);
  if (fd < 0 || fd > STDERR_FILENO) return fd;
  /* The program has closed a standard stream. What it prints there must not land in a ring. */
  const int moved = fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
  fc_close(fd);
  return moved;
}

void fc_close(int fd) {
  const int error = errno;
  if (fd >= 0) close(fd);
  errno = error;
}

/* Empty if it cannot be read. */
static void read_text(const char *path, char *text, size_t size) {
  const int fd = fc_open(path, O_RDONLY);
  const ssize_t count = fd < 0 ? 0 : read(fd, text, size - 1);
  text[count > 0 ? count : 0] = '\0';
  fc_close(fd);
}

fc_clock_id fc_own_clock(void) {
  fc_clock_id clock = {{0}, 0};
  char text[128];
  read_text("/proc/sys/kernel/random/boot_id", text, sizeof clock.boot_id);
  const char *boot_id = text[0] == '\0' ? "unknown" : text;
  memcpy(clock.boot_id, boot_id, strcspn(boot_id, "\n"));

  /* Its first line is the monotonic clock's name or number, then seconds and nanoseconds. */
  read_text("/proc/self/timens_offsets", text, sizeof text);
  char *rest = text + strcspn(text, " ");
  const int64_t seconds = strtoll(rest, &rest, 10);
  clock.offset_ns = seconds * 1000000000 + strtoll(rest, NULL, 10);
  return clock;
}

static struct flock byte_lock(short type, uint64_t offset) {
  return (struct flock){.l_type = type, .l_whence = SEEK_SET, .l_start = (off_t)offset, .l_len = 1};
}

bool fc_try_lock_byte(int fd, uint64_t offset) {
  struct flock lock = byte_lock(F_WRLCK, offset);
  if (fcntl(fd, F_OFD_SETLK, &lock) == 0) return true;
  if (errno == EACCES) errno = EAGAIN;
  return false;
}

void fc_unlock_byte(int fd, uint64_t offset) {
  struct flock lock = byte_lock(F_UNLCK, offset);
  fcntl(fd, F_OFD_SETLK, &lock);
}

bool fc_is_byte_locked(int fd, uint64_t offset) {
  struct flock lock = byte_lock(F_WRLCK, offset);
  return fcntl(fd, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
}

int fc_defer_cancel(void) {
  int state;
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
  return state;
}

void fc_restore_cancel(int state) { pthread_setcancelstate(state, &state); }
