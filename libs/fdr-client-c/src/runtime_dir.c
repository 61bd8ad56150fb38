#include "runtime_dir.h"

#include <fcntl.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "host.h"

#define SERVICE_DIR "/run/companion"
/* `companion setup` writes it, to have SERVICE_DIR made at boot. A producer can start earlier still. */
#define SERVICE_DIR_RULE "/etc/tmpfiles.d/companion.conf"
#define RECORDER_LOCK "recorder.lock"

fc_path fc_path_in(const fc_dir *dir, const char *format, ...) {
  fc_path path;
  const size_t length = strlen(dir->path);
  memcpy(path.text, dir->path, length);
  path.text[length] = '/';
  va_list arguments;
  va_start(arguments, format);
  (void)vsnprintf(path.text + length + 1, sizeof path.text - length - 1, format, arguments);
  va_end(arguments);
  return path;
}

static fc_dir private_dir(uid_t uid) {
  fc_dir dir = {.is_private = uid == geteuid()};
  (void)snprintf(dir.path, sizeof dir.path, "/dev/shm/flight-companion-%u", uid);
  return dir;
}

static bool belongs_to(const fc_dir *dir, uid_t uid) {
  struct stat found;
  return lstat(dir->path, &found) == 0 && S_ISDIR(found.st_mode) && found.st_uid == uid;
}

bool fc_is_trusted(const fc_dir *dir) { return !dir->is_private || belongs_to(dir, geteuid()); }

static bool has_recorder(const fc_dir *dir) {
  const fc_path lock = fc_path_in(dir, RECORDER_LOCK);
  const int fd = fc_open(lock.text, O_RDONLY);
  if (fd < 0) return false;
  const bool is_held = flock(fd, LOCK_SH | LOCK_NB) != 0 && errno == EWOULDBLOCK;
  flock(fd, LOCK_UN);
  fc_close(fd);
  return is_held;
}

void fc_warn_unless_recorded(const fc_dir *dir, const char *producer_id) {
  static bool has_warned;
  if (has_warned || has_recorder(dir)) return;
  has_warned = true;
  const fc_dir service = {SERVICE_DIR, false};
  const fc_dir own = private_dir(geteuid());
  const char *other = has_recorder(&service) ? service.path : has_recorder(&own) ? own.path : NULL;
  char fix[256] = "Start the companion, or set COMPANION_RUNTIME_DIR to its folder.";
  if (other != NULL)
    (void)snprintf(fix, sizeof fix, "A companion is running in %.100s: set COMPANION_RUNTIME_DIR to that.", other);
  /* A standard error that is full, or that nobody reads, must neither hold up the program nor raise SIGPIPE. */
  struct pollfd output = {STDERR_FILENO, POLLOUT, 0};
  if (poll(&output, 1, 0) != 1 || output.revents != POLLOUT) return;
  (void)dprintf(STDERR_FILENO,
                "flight-companion: No recorder reads %s, so the records of %s wait there, until its ring is full. %s\n",
                dir->path, producer_id, fix);
}

/* A producer under sudo joins its user's companion, if root is running none. */
static fc_dir default_dir(void) {
  if (access(SERVICE_DIR, F_OK) == 0 || access(SERVICE_DIR_RULE, F_OK) == 0) return (fc_dir){SERVICE_DIR, false};
  const fc_dir own = private_dir(geteuid());
  const char *sudo_uid = getenv("SUDO_UID");
  if (geteuid() != 0 || sudo_uid == NULL || sudo_uid[strspn(sudo_uid, "0123456789")] != '\0') return own;
  const uid_t uid = (uid_t)strtoul(sudo_uid, NULL, 10);
  const fc_dir users = private_dir(uid);
  return belongs_to(&users, uid) && has_recorder(&users) && !has_recorder(&own) ? users : own;
}

fc_status fc_find_runtime_dir(fc_dir *dir, const char *given) {
  if (given == NULL || given[0] == '\0') given = getenv("COMPANION_RUNTIME_DIR");
  if (given == NULL || given[0] == '\0') {
    *dir = default_dir();
    return FC_OK;
  }
  char cwd[FC_MAX_DIR_BYTES] = "";
  const bool is_relative = given[0] != '/';
  const int length = is_relative && getcwd(cwd, sizeof cwd) == NULL
                         ? -1
                         : snprintf(dir->path, sizeof dir->path, "%s%s%s", cwd, is_relative ? "/" : "", given);
  if (length < 0 || length >= FC_MAX_DIR_BYTES) {
    return fc_fail(FC_RUNTIME_DIR_UNUSABLE,
                   "Cannot use the runtime directory %.200s. Give an absolute path of under %d bytes.", given,
                   FC_MAX_DIR_BYTES);
  }
  for (int end = length - 1; end > 0 && dir->path[end] == '/'; end--) dir->path[end] = '\0';
  const fc_dir own = private_dir(geteuid());
  dir->is_private = strcmp(dir->path, own.path) == 0;
  return FC_OK;
}

/* With the setgid bit. What root makes in a user's folder belongs to that user, whose companion must use it. */
static bool make_shared_dirs(fc_dir dir) {
  struct stat parent = {0};
  for (size_t end = 1, length = strlen(dir.path); end <= length; end++) {
    const char next = dir.path[end];
    if (next != '/' && next != '\0') continue;
    dir.path[end] = '\0';
    if (mkdir(dir.path, 0770) == 0) {
      if (geteuid() == 0 && parent.st_uid != 0) (void)!chown(dir.path, parent.st_uid, parent.st_gid);
      chmod(dir.path, 02770);
    }
    const int error = errno;
    if (stat(dir.path, &parent) != 0) {
      if (errno == ENOENT) errno = error;
      return false;
    }
    dir.path[end] = next;
  }
  return true;
}

fc_status fc_prepare_runtime_dir(const fc_dir *dir) {
  const bool exists = dir->is_private ? mkdir(dir->path, 0700) == 0 || errno == EEXIST : make_shared_dirs(*dir);
  if (!exists) return fc_fail_in(dir);
  if (fc_is_trusted(dir)) return FC_OK;
  return fc_fail(FC_RUNTIME_DIR_UNUSABLE,
                 "Cannot use the runtime directory %s: it belongs to another user or is a link. Remove it, or set "
                 "COMPANION_RUNTIME_DIR to a folder on a tmpfs.",
                 dir->path);
}

int fc_open_shared(const fc_dir *dir, const char *path, int flags) {
  const int fd = fc_open(path, flags);
  struct stat file;
  struct stat folder;
  struct stat lock;
  if (fd < 0 || fstat(fd, &file) != 0 || stat(dir->path, &folder) != 0) return fd;
  /* Only a new file: root must not give away one that was linked or moved here. */
  if (file.st_uid != geteuid() || !S_ISREG(file.st_mode) || file.st_nlink != 1 || file.st_size > 0) return fd;
  fchmod(fd, 0660);
  /* Root's folder, such as one that everyone may write, does not tell whose the companion is. Its lock does. */
  const fc_path lock_path = fc_path_in(dir, RECORDER_LOCK);
  const uid_t owner = folder.st_uid == 0 && lstat(lock_path.text, &lock) == 0 ? lock.st_uid : folder.st_uid;
  /* If this fails, the recorder names the ring that it cannot read, with the fix. */
  (void)!fchown(fd, geteuid() == 0 ? owner : (uid_t)-1, folder.st_gid);
  return fd;
}

/* Its number, if it has no name here. Not with getgrgid, which a static program cannot use. */
static void name_group(gid_t gid, char *name, size_t size) {
  (void)snprintf(name, size, "%u", gid);
  FILE *groups = fopen("/etc/group", "re");
  if (groups == NULL) return;
  for (char line[1024]; fgets(line, sizeof line, groups) != NULL;) {
    const char *password = strchr(line, ':');
    const char *id = password == NULL ? NULL : strchr(password + 1, ':');
    if (id == NULL || strtoul(id + 1, NULL, 10) != gid) continue;
    (void)snprintf(name, size, "%.*s", (int)(password - line), line);
    break;
  }
  (void)fclose(groups);
}

/* Judges the innermost folder that this user can see. */
static void explain_denial(fc_dir dir, char *fix, size_t size) {
  struct stat found;
  while (stat(dir.path, &found) != 0) {
    char *slash = strrchr(dir.path, '/');
    if (slash == dir.path) return;
    *slash = '\0';
  }
  if (found.st_gid == 0 || (found.st_mode & S_IRWXG) != S_IRWXG || access(dir.path, W_OK | X_OK) == 0) return;
  char group[64];
  name_group(found.st_gid, group, sizeof group);
  (void)snprintf(fix, size,
                 "Join the group %s with \"sudo usermod -aG %s $USER\", and log in again. Start a container with "
                 "--group-add %u.",
                 group, group, found.st_gid);
}

fc_status fc_fail_in(const fc_dir *dir) {
  const int error = errno;
  char denial[256] = "Give this user or its group access, or set COMPANION_RUNTIME_DIR to a folder on a tmpfs.";
  if (error == EACCES) explain_denial(*dir, denial, sizeof denial);
  const char *fix = error == ENOSPC ? "It is full: free some space there, or ask for a smaller capacity_bytes."
                    : error == ENOMEM || error == EFBIG || error == EAGAIN || error == EMFILE
                        ? "Raise this process's limits (ulimit -a), or ask for a smaller capacity_bytes."
                        : denial;
  return fc_fail(FC_RUNTIME_DIR_UNUSABLE, "Cannot use the runtime directory %s: %s. %s", dir->path, strerror(error),
                 fix);
}
