#include "client.h"

#include <pthread.h>
#include <signal.h>
#include <stdlib.h>

#include "host.h"
#include "kind.h"

enum { DEFAULT_CAPACITY = 4 * 1024 * 1024 };
/* The recorder beats once a second. */
#define MAX_HEARTBEAT_AGE_NS 3e9
/* The recorder writes its own records under this id. */
#define RECORDER_PRODUCER_ID "fdr_recorder"

static pthread_mutex_t clients_lock = PTHREAD_MUTEX_INITIALIZER;
static sigset_t holders_signals;
static int holders_cancel_state;
static fc_fdr *clients;
static bool watches_forks;

/*
 * Signals wait meanwhile, since a handler that forked would need the lock too. On Linux, sigprocmask is per thread.
 * So does a cancellation, which would end the thread with the lock held.
 */
void fc_lock_clients(void) {
  const int cancel_state = fc_defer_cancel();
  sigset_t all;
  sigset_t before;
  sigfillset(&all);
  sigprocmask(SIG_BLOCK, &all, &before);
  pthread_mutex_lock(&clients_lock);
  holders_signals = before;
  holders_cancel_state = cancel_state;
}

void fc_unlock_clients(void) {
  const sigset_t before = holders_signals;
  const int cancel_state = holders_cancel_state;
  pthread_mutex_unlock(&clients_lock);
  sigprocmask(SIG_SETMASK, &before, NULL);
  fc_restore_cancel(cancel_state);
}

/* A child that kept the locks would stop its parent from being restarted. Closing them leaves the parent's alone. */
static void disown_clients(void) {
  for (fc_fdr *fdr = clients; fdr != NULL; fdr = fdr->next) {
    fdr->is_forked = true;
    atomic_store(&fdr->is_busy, true);
    fc_disown_lock(&fdr->claim.producer_id);
    fc_disown_lock(&fdr->claim.owner);
  }
  fc_unlock_clients();
}

/* Before any thread can hold the lock, which a fork would otherwise copy as held. */
__attribute__((constructor(101))) static void watch_forks(void) {
  watches_forks = pthread_atfork(fc_lock_clients, fc_unlock_clients, disown_clients) == 0;
}

bool fc_check_name(const char *name, bool may_hold_slash) {
  const char *letters = "/ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_.-";
  const size_t length = name == NULL ? 0 : strspn(name, may_hold_slash ? letters : letters + 1);
  if (length > 0 && length <= FC_MAX_ID_LENGTH && name[length] == '\0' && name[0] != '.' && name[0] != '-') return true;
  fc_fail(
      FC_INVALID_ARGUMENT,
      "%s is 1 to 100 letters, digits, \"_\", \".\"%s or \"-\", not starting with \".\" or \"-\"; found \"%.120s\".",
      may_hold_slash ? "A kind's name" : "A producer id", may_hold_slash ? ", \"/\"" : "", name == NULL ? "" : name);
  return false;
}

static fc_status check_options(const char *producer_id, const fc_fdr_options *options) {
  const size_t capacity = options->capacity_bytes;
  if (!fc_check_name(producer_id, false)) return FC_INVALID_ARGUMENT;
  if (strcmp(producer_id, RECORDER_PRODUCER_ID) == 0)
    return fc_fail(FC_INVALID_ARGUMENT, "The producer id " RECORDER_PRODUCER_ID " is the recorder's. Choose another.");
  if (capacity != 0 && (capacity < FC_MIN_CAPACITY || capacity > FC_MAX_CAPACITY)) {
    return fc_fail(FC_INVALID_ARGUMENT, "capacity_bytes: expected %d to %d, found %zu.", FC_MIN_CAPACITY,
                   FC_MAX_CAPACITY, capacity);
  }
  if (options->overflow != FC_DROP_OLDEST && options->overflow != FC_DROP_NEWEST)
    return fc_fail(FC_INVALID_ARGUMENT, "overflow: expected FC_DROP_OLDEST or FC_DROP_NEWEST.");
  return FC_OK;
}

static fc_status claim(fc_fdr *fdr, const char *producer_id, const fc_fdr_options *options) {
  uint32_t capacity = options->capacity_bytes == 0 ? DEFAULT_CAPACITY : FC_MIN_CAPACITY;
  while (capacity < options->capacity_bytes) capacity *= 2;
  fc_dir dir;
  fc_status status = fc_find_runtime_dir(&dir, options->runtime_dir);
  if (status == FC_OK) status = fc_prepare_runtime_dir(&dir);
  if (status == FC_OK)
    status = fc_claim_ring(&fdr->claim, &fdr->ring, &dir, producer_id, capacity, (uint32_t)options->overflow);
  if (status != FC_OK) return status;
  fc_warn_unless_recorded(&dir, producer_id);
  const uint32_t max_record_bytes = capacity / 4 < FC_MAX_RECORD_BYTES ? capacity / 4 : FC_MAX_RECORD_BYTES;
  fdr->max_payload_bytes = max_record_bytes - (uint32_t)sizeof(fc_record_header);
  fdr->first_seq = fdr->ring.next_seq;
  fdr->next = clients;
  clients = fdr;
  return FC_OK;
}

fc_status fc_fdr_open(fc_fdr **fdr, const char *producer_id, const fc_fdr_options *options) {
  const fc_fdr_options given = options == NULL ? (fc_fdr_options){0} : *options;
  if (fdr == NULL) return fc_fail(FC_INVALID_ARGUMENT, "fc_fdr_open: pass the address of a pointer.");
  *fdr = NULL;
  fc_status status = check_options(producer_id, &given);
  if (status != FC_OK) return status;
  fc_fdr *made = watches_forks ? calloc(1, sizeof *made) : NULL;
  if (made == NULL) return fc_fail_as(FC_OUT_OF_MEMORY);
  /* The first read of the clock binds its symbol and faults its page in. */
  (void)fc_now_ns();
  fc_lock_clients();
  status = claim(made, producer_id, &given);
  fc_unlock_clients();
  if (status == FC_OK)
    *fdr = made;
  else
    free(made);
  return status;
}

static uint64_t count_of(double value) { return fc_is_count(value) ? (uint64_t)value : 0; }

fc_fdr_stats fc_fdr_get_stats(const fc_fdr *fdr) {
  if (fdr == NULL) return (fc_fdr_stats){0};
  if (fdr->is_forked) return (fc_fdr_stats){.refused = atomic_load(&fdr->refused)};
  const fc_ring_header *header = fdr->ring.header;
  const double next_seq = fc_load_double(&header->next_seq);
  const double heartbeat_age_ns = (double)fc_now_ns() - fc_load_double(&header->heartbeat_ns);
  const int fd = fc_fd_of_lock(&fdr->claim.owner);
  /* Without the descriptor, only the heartbeat tells. */
  const bool may_have_reader = fd < 0 || fc_is_byte_locked(fd, FC_READER_BYTE);
  return (fc_fdr_stats){
      .published = count_of(next_seq - fdr->first_seq),
      .refused = atomic_load(&fdr->refused),
      .unsynced = count_of(next_seq - fc_load_double(&header->released_seq)),
      .is_recording = heartbeat_age_ns < MAX_HEARTBEAT_AGE_NS && may_have_reader,
  };
}

void fc_abandon(fc_fdr *fdr) {
  fc_lock_clients();
  fc_fdr **link = &clients;
  while (*link != fdr) link = &(*link)->next;
  *link = fdr->next;
  fc_release_ring(&fdr->claim, &fdr->ring);
  fc_unlock_clients();
  for (fc_kind *kind = fdr->kinds, *next; kind != NULL; kind = next) {
    next = kind->next;
    free(kind);
  }
  free(fdr->scratch);
  free(fdr);
}

fc_status fc_fdr_close(fc_fdr *fdr) {
  if (fdr == NULL) return FC_OK;
  if (!fdr->is_forked) fc_commit_close(fdr->ring.header);
  fc_abandon(fdr);
  return FC_OK;
}
