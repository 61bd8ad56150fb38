/* Tries the rule that its argument names, and prints how many records were accepted and how many refused. */
#define _GNU_SOURCE
#include <flight_companion/thermal.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include "check.h"

typedef struct {
  int32_t n;
  int32_t negated;
  const char *text;
} sample;

static const fc_field fields[] = {FC_FIELD(sample, n), FC_FIELD(sample, negated), FC_FIELD(sample, text)};
static fc_fdr *fdr;
static fc_kind *kind;
static fc_thermal *thermal;
static atomic_int accepted;
static atomic_int refused;

static fc_status publish(const fc_kind *to, int32_t n) {
  const fc_status status = fc_fdr_publish(to, &(sample){n, -n, "text"});
  CHECK(status == FC_OK || status == FC_BUSY || status == FC_FORKED);
  atomic_fetch_add_explicit(status == FC_OK ? &accepted : &refused, 1, memory_order_relaxed);
  return status;
}

static void *share_and_own(void *id) {
  fc_fdr *own;
  fc_kind *own_kind;
  fc_kind *shared_kind;
  CHECK(!fc_fdr_open(&own, id, &(fc_fdr_options){.capacity_bytes = 1024}) &&
        !DEFINE(own, &own_kind, "own", fields, NULL));
  CHECK(!DEFINE(fdr, &shared_kind, "sample", fields, &(fc_kind_options){.latched = *(char *)id == 'a'}));
  for (int32_t n = 0; n < 5000; n++) {
    publish(shared_kind, n);
    CHECK(!fc_fdr_publish(own_kind, &(sample){n, -n, "text"}) && !fc_thermal_read(thermal).is_telemetry_available);
  }
  CHECK(fc_fdr_get_stats(fdr).published > 0 && !fc_fdr_close(own));
  return NULL;
}

static void try_threads(void) {
  pthread_t threads[3];
  char ids[3][2] = {"a", "b", "c"};
  CHECK(!fc_thermal_open(&thermal, NULL));
  for (int index = 0; index < 3; index++) CHECK(!pthread_create(&threads[index], NULL, share_and_own, ids[index]));
  for (int index = 0; index < 3; index++) pthread_join(threads[index], NULL);
  fc_thermal_close(thermal);
}

static void on_alarm(int number) { publish(kind, number); }

static void try_signals(void) {
  CHECK(!sigaction(SIGALRM, &(struct sigaction){.sa_handler = on_alarm}, NULL));
  CHECK(!setitimer(ITIMER_REAL, &(struct itimerval){{0, 100}, {0, 100}}, NULL));
  fc_fdr *large;
  CHECK(!fc_fdr_open(&large, "large", &(fc_fdr_options){.capacity_bytes = 16 << 20}) && !fc_fdr_close(large));
  for (int32_t n = 0; refused < 20; n++) publish(kind, n % 1000);
  CHECK(!setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL));
}

static void wait_for(pid_t child) {
  int status;
  CHECK(waitpid(child, &status, 0) == child && status == 0);
}

static void fork_on_alarm(int number) {
  const pid_t child = fork();
  if (child == 0) _exit(0);
  wait_for(child);
  publish(kind, number);
}

static void try_fork_in_handler(void) {
  fc_fdr *large;
  CHECK(!sigaction(SIGALRM, &(struct sigaction){.sa_handler = fork_on_alarm, .sa_flags = SA_RESTART}, NULL));
  CHECK(!setitimer(ITIMER_REAL, &(struct itimerval){{0, 0}, {0, 3000}}, NULL));
  CHECK(!fc_fdr_open(&large, "large", &(fc_fdr_options){.capacity_bytes = 32 << 20}) && !fc_fdr_close(large));
  while (accepted == 0) usleep(1000);
}

/* Makes every call with a cancellation pending, and is cancelled only afterwards. */
static void *call_while_cancelled(void *has_finished) {
  fc_fdr *own;
  fc_kind *own_kind;
  fc_thermal *reader;
  CHECK(!pthread_cancel(pthread_self()));
  CHECK(!fc_fdr_open(&own, "cancelled", NULL) && !DEFINE(own, &own_kind, "own", fields, NULL));
  CHECK(!fc_fdr_publish(own_kind, &(sample){0, 0, "text"}) && fc_fdr_get_stats(own).published == 1);
  CHECK(!fc_fdr_close(own) && !fc_thermal_open(&reader, NULL));
  fc_thermal_read(reader);
  fc_thermal_close(reader);
  *(bool *)has_finished = true;
  pthread_testcancel();
  return NULL;
}

static void try_cancel(void) {
  bool has_finished = false;
  pthread_t thread;
  void *result;
  fc_fdr *again;
  CHECK(!pthread_create(&thread, NULL, call_while_cancelled, &has_finished) && !pthread_join(thread, &result));
  CHECK(has_finished && result == PTHREAD_CANCELED);
  CHECK(!fc_fdr_open(&again, "cancelled", NULL) && !fc_fdr_close(again) && !publish(kind, 0));
}

static void try_fork(void) {
  fc_fdr *other;
  const pid_t child = fork();
  if (child == 0) {
    CHECK(publish(kind, 1) == FC_FORKED && DEFINE(fdr, &kind, "k", fields, NULL) == FC_FORKED && !fc_fdr_close(fdr));
    CHECK(!fc_fdr_open(&other, "child", NULL) && !DEFINE(other, &kind, "own", fields, NULL) && !publish(kind, 1));
    _exit(0);
  }
  wait_for(child);
  refused += 2;
  CHECK(fc_fdr_open(&other, "rules", NULL) == FC_PRODUCER_IN_USE && !publish(kind, 2));

  /* A parent dies, and its child lives on. */
  int ready[2];
  int release[2];
  char byte;
  CHECK(!pipe(ready) && !pipe(release));
  const pid_t parent = fork();
  if (parent == 0) {
    CHECK(!fc_fdr_open(&other, "parent", NULL));
    if (fork() == 0) CHECK(!close(release[1]) && write(ready[1], "", 1) == 1 && read(release[0], &byte, 1) == 0);
    _exit(0);
  }
  wait_for(parent);
  CHECK(read(ready[0], &byte, 1) == 1 && !fc_fdr_open(&other, "parent", NULL) && !fc_fdr_close(other));
}

/* A system call from here on ends the process with SIGSYS, unless it is one that this program makes to finish. */
static void forbid_system_calls(void) {
  struct sock_filter filter[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit_group, 4, 0),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_getrusage, 3, 0),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_write, 2, 0),
      /* With some clock sources, the vDSO has to ask the kernel. */
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_clock_gettime, 1, 0),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  };
  const struct sock_fprog program = {sizeof filter / sizeof filter[0], filter};
  CHECK(!prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) && !prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program));
}

static void try_real_time(void) {
  struct rusage before;
  struct rusage after;
  forbid_system_calls();
  getrusage(RUSAGE_SELF, &before);
  for (int32_t n = 0; n < 120000; n++) publish(kind, n);
  refused += fc_fdr_publish(kind, NULL) != FC_OK;
  getrusage(RUSAGE_SELF, &after);
  /* The ring has 1,024 pages. A few faults are the code's own first run. */
  CHECK(after.ru_minflt - before.ru_minflt < 50);
}

/* What it prints must not land in the ring's files. */
static void try_closed_streams(void) {
  fc_fdr *quiet;
  const int kept = dup(STDOUT_FILENO);
  CHECK(!close(STDIN_FILENO) && !close(STDOUT_FILENO) && !fc_fdr_open(&quiet, "quiet", NULL));
  CHECK(write(STDIN_FILENO, "noise", 5) < 0 && write(STDOUT_FILENO, "noise", 5) < 0 && dup2(kept, STDOUT_FILENO) >= 0);
  CHECK(!publish(kind, 0) && !fc_fdr_close(quiet));
}

/* Stops publishing a kind that has an expected period, once by closing its client and once not. */
static void try_options(void) {
  fc_fdr *finished;
  fc_kind *periodic;
  const fc_kind_options options = {.urgent = true, .latched = true, .expected_period_ms = 12.5};
  CHECK(!fc_fdr_open(&finished, "finished", NULL) && !DEFINE(finished, &periodic, "own", fields, &options));
  CHECK(!fc_fdr_publish(periodic, &(sample){0, 0, "text"}) && !fc_fdr_close(finished));
  CHECK(!DEFINE(fdr, &periodic, "sample", fields, &options) && !publish(periodic, 0));
  while (fc_fdr_get_stats(fdr).unsynced > 0 || !fc_fdr_get_stats(fdr).is_recording) usleep(10000);
  sleep(2);
}

int main(int argc, char **argv) {
  const struct {
    const char *name;
    void (*run)(void);
  } rules[] = {{"threads", try_threads},     {"signals", try_signals},
               {"fork", try_fork},           {"fork-in-handler", try_fork_in_handler},
               {"real-time", try_real_time}, {"streams", try_closed_streams},
               {"options", try_options},     {"cancel", try_cancel}};
  static char buffer[64];
  CHECK(argc == 2 && !setvbuf(stdout, buffer, _IOLBF, sizeof buffer));
  CHECK(!fc_fdr_open(&fdr, "rules", NULL) && !DEFINE(fdr, &kind, "sample", fields, NULL));
  for (size_t index = 0; index < sizeof rules / sizeof rules[0]; index++)
    if (strcmp(argv[1], rules[index].name) == 0) rules[index].run();
  printf("[%d, %d]\n", accepted, refused);
  return 0;
}
