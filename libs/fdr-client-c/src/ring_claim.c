#include "ring_claim.h"

#include <dirent.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "hashes.h"
#include "host.h"

enum { MAX_GENERATIONS = 16, MAX_RESERVE_TRIES = 100, PAGE_BYTES = 4096, RANDOM_WITHOUT_WAITING = 1 };

/* One attempt to claim a ring. */
typedef struct claimant {
  fc_ring_claim *claim;
  fc_ring_writer *ring;
  const fc_dir *dir;
  const char *producer_id;
  /* Without its ring id and CRC. */
  fc_ring_identity wanted;
} claimant;

typedef struct earlier_ring {
  bool is_readable;
  bool fits;
  bool is_drained;
  double next_seq;
} earlier_ring;

static size_t file_bytes(uint32_t capacity) { return (size_t)FC_DATA_OFFSET + capacity; }

static uint32_t crc_of(const fc_ring_identity *identity) { return fc_crc32(identity, offsetof(fc_ring_identity, crc)); }

static fc_path ring_path(const claimant *self, int64_t generation) {
  return fc_path_in(self->dir, "%s@%" PRId64 ".ring", self->producer_id, generation);
}

/* One shared file, one byte for each id. The kernel drops the lock when its owner dies. */
static fc_status lock_producer_id(const claimant *self) {
  fc_path path = fc_path_in(self->dir, "producers.lock");
  int fd = fc_open_shared(self->dir, path.text, O_RDWR | O_CREAT);
  if (fd < 0 && errno == EACCES) {
    /* Another user has made it for themselves alone, which must not keep this one from recording. */
    path = fc_path_in(self->dir, "producers-%u.lock", geteuid());
    fd = fc_open_shared(self->dir, path.text, O_RDWR | O_CREAT);
  }
  if (fc_hold_lock(&self->claim->producer_id, fd, fc_sha256_start(self->producer_id) >> 2)) return FC_OK;
  if (fd < 0 || errno != EAGAIN) return fc_fail_in(self->dir);
  return fc_fail(FC_PRODUCER_IN_USE,
                 "The producer id %s is already open in %s. Close that client, or give each thread and process an id "
                 "of its own.",
                 self->producer_id, self->dir->path);
}

/* The folder's next generation of this producer, in no order, or -1 at its end. */
static int64_t next_generation(const claimant *self, DIR *folder) {
  const size_t length = strlen(self->producer_id);
  for (const struct dirent *entry; (entry = readdir(folder)) != NULL;) {
    const char *name = entry->d_name;
    if (strncmp(name, self->producer_id, length) != 0 || name[length] != '@') continue;
    const size_t digits = strspn(name + length + 1, "0123456789");
    if (digits > 0 && digits < 16 && strcmp(name + length + 1 + digits, ".ring") == 0)
      return strtoll(name + length + 1, NULL, 10);
  }
  return -1;
}

/* A ring that cannot be read is the recorder's to report. It must not keep the producer from starting. */
static earlier_ring inspect(const claimant *self, int64_t generation) {
  const fc_path path = ring_path(self, generation);
  const int fd = fc_open(path.text, O_RDONLY);
  earlier_ring earlier = {0};
  fc_ring_header header;
  struct stat file;
  if (fd >= 0 && fstat(fd, &file) == 0 && pread(fd, &header, sizeof header, 0) == sizeof header &&
      memcmp(header.identity.magic, FC_RING_MAGIC, sizeof header.identity.magic) == 0 &&
      header.identity.version <= FC_RING_VERSION && header.identity.crc == crc_of(&header.identity)) {
    const double next_seq = fc_load_double(&header.next_seq);
    const double released_seq = fc_load_double(&header.released_seq);
    const double dropped_through = fc_load_double(&header.dropped_through);
    const double refused = fc_load_double(&header.refused);
    const double released_refused = fc_load_double(&header.released_refused);
    memset(header.identity.ring_id, 0, sizeof header.identity.ring_id);
    header.identity.crc = 0;
    if (fc_is_count(next_seq) && fc_is_count(released_seq) && fc_is_count(dropped_through) && fc_is_count(refused) &&
        fc_is_count(released_refused)) {
      earlier = (earlier_ring){
          .is_readable = true,
          .fits = memcmp(&header.identity, &self->wanted, sizeof self->wanted) == 0 &&
                  (size_t)file.st_size >= file_bytes(self->wanted.capacity) && header.kinds_length < FC_KINDS_BYTES / 2,
          .is_drained = header.head == header.released && dropped_through <= released_seq &&
                        refused <= released_refused && !fc_is_byte_locked(fd, FC_OWNER_BYTE),
          .next_seq = next_seq > released_seq ? next_seq : released_seq,
      };
    }
  }
  fc_close(fd);
  return earlier;
}

static void detach(fc_ring_claim *claim, fc_ring_writer *ring) {
  if (ring->header != NULL) munmap(ring->header, file_bytes(ring->capacity));
  ring->header = NULL;
  fc_drop_lock(&claim->owner);
}

/* Some arm64 cores trap the first write to a page, even one that is mapped. `publish` must not be that write. */
static void touch_pages(const fc_ring_writer *ring) {
  volatile unsigned char *data = ring->data;
  for (size_t at = 0; at < ring->capacity; at += PAGE_BYTES) data[at] = data[at];
}

/* This client's `publish` makes no system call, so the recorder must not wait to be woken. The write tells it so. */
static bool ask_to_be_polled(int fd) {
  const uint64_t never = 0;
  return pwrite(fd, &never, sizeof never, offsetof(fc_ring_header, woke_at_ns)) == sizeof never;
}

static bool attach(const claimant *self, const char *path) {
  struct stat file;
  const int owner_fd = fc_open(path, O_RDWR);
  if (fc_hold_lock(&self->claim->owner, owner_fd, FC_OWNER_BYTE) && fstat(owner_fd, &file) == 0 && file.st_nlink > 0) {
    /* A mapping keeps its descriptor's locks alive, in a forked child too. So it gets a descriptor of its own. */
    const int fd = fc_open(path, O_RDWR);
    const size_t bytes = file_bytes(self->wanted.capacity);
    void *memory = fd < 0 ? MAP_FAILED : mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_POPULATE, fd, 0);
    fc_close(fd);
    if (memory != MAP_FAILED && fc_resume_ring(self->ring, memory, &self->wanted) && ask_to_be_polled(owner_fd)) {
      touch_pages(self->ring);
      return true;
    }
  }
  detach(self->claim, self->ring);
  return false;
}

/* It need only differ from every other ring's. Early in a boot the kernel has no random bytes, and would wait. */
static void choose_ring_id(unsigned char id[16]) {
  if (syscall(SYS_getrandom, id, 16, RANDOM_WITHOUT_WAITING) == 16) return;
  const uint64_t parts[2] = {fc_now_ns(), (uint64_t)(uintptr_t)id ^ (uint64_t)getpid() << 40};
  memcpy(id, parts, sizeof parts);
}

/* Takes the space now, since a sparse file on a full tmpfs raises SIGBUS later. */
static bool reserve(int fd, size_t bytes) {
  /* Passing this limit would raise SIGXFSZ. */
  struct rlimit limit;
  int error = getrlimit(RLIMIT_FSIZE, &limit) == 0 && limit.rlim_cur < bytes ? EFBIG : EINTR;
  for (int tries = 0; error == EINTR && tries < MAX_RESERVE_TRIES; tries++)
    error = posix_fallocate(fd, 0, (off_t)bytes);
  errno = error;
  return error == 0;
}

/* Built under another name, so that the recorder never sees half a ring. */
static fc_status create(const claimant *self, int64_t generation, double first_seq) {
  fc_ring_header header = {.identity = self->wanted, .released_seq = fc_bits_of(first_seq)};
  choose_ring_id(header.identity.ring_id);
  header.identity.crc = crc_of(&header.identity);
  const fc_path draft = fc_path_in(self->dir, "%s@new", self->producer_id);
  const fc_path path = ring_path(self, generation);
  unlink(draft.text);
  const int fd = fc_open_shared(self->dir, draft.text, O_RDWR | O_CREAT | O_EXCL);
  const bool is_made = fd >= 0 && reserve(fd, file_bytes(self->wanted.capacity)) &&
                       pwrite(fd, &header, sizeof header, 0) == sizeof header && attach(self, draft.text) &&
                       rename(draft.text, path.text) == 0;
  const fc_status status = is_made ? FC_OK : fc_fail_in(self->dir);
  if (!is_made) unlink(draft.text);
  fc_close(fd);
  return status;
}

static fc_status reuse_or_create(const claimant *self, DIR *folder) {
  int64_t newest = -1;
  earlier_ring last = {0};
  int waiting = 0;
  for (int64_t generation; (generation = next_generation(self, folder)) >= 0;) {
    const earlier_ring found = inspect(self, generation);
    waiting += found.is_readable && !found.is_drained;
    if (generation <= newest) continue;
    newest = generation;
    last = found;
  }
  const fc_path last_path = ring_path(self, newest);
  /* If it is damaged, another user's, or being cleared away by the recorder, a new generation is always safe. */
  if (last.fits && attach(self, last_path.text)) return FC_OK;
  if (waiting >= MAX_GENERATIONS) {
    return fc_fail(FC_RUNTIME_DIR_UNUSABLE,
                   "%d earlier rings of %s wait in %s. Start the companion, which records and clears them.",
                   MAX_GENERATIONS, self->producer_id, self->dir->path);
  }
  const fc_status status = create(self, newest + 1, last.next_seq);
  rewinddir(folder);
  for (int64_t generation; status == FC_OK && (generation = next_generation(self, folder)) >= 0;) {
    const fc_path path = ring_path(self, generation);
    if (generation <= newest && inspect(self, generation).is_drained) unlink(path.text);
  }
  return status;
}

fc_status fc_claim_ring(fc_ring_claim *claim, fc_ring_writer *ring, const fc_dir *dir, const char *producer_id,
                        uint32_t capacity, uint32_t overflow) {
  const fc_clock_id clock = fc_own_clock();
  claimant self = {
      claim, ring, dir, producer_id, {.version = FC_RING_VERSION, .capacity = capacity, .overflow = overflow}};
  memcpy(self.wanted.magic, FC_RING_MAGIC, sizeof self.wanted.magic);
  memcpy(self.wanted.boot_id, clock.boot_id, sizeof clock.boot_id);
  memcpy(self.wanted.producer_id, producer_id, strnlen(producer_id, FC_MAX_ID_LENGTH));
  self.wanted.clock_offset_ns = clock.offset_ns;
  *claim = (fc_ring_claim){0};
  ring->header = NULL;

  fc_status status = lock_producer_id(&self);
  if (status == FC_OK) {
    DIR *folder = opendir(dir->path);
    status = folder == NULL ? fc_fail_in(dir) : reuse_or_create(&self, folder);
    if (folder != NULL) closedir(folder);
  }
  if (status != FC_OK) fc_release_ring(claim, ring);
  return status;
}

void fc_release_ring(fc_ring_claim *claim, fc_ring_writer *ring) {
  detach(claim, ring);
  fc_drop_lock(&claim->producer_id);
}
