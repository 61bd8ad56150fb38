/*
 * Runs a producer one instruction at a time, and saves its ring whenever that has changed: every state that a kill
 * could leave. Usage: single_step POLICY FOLDER. It writes FOLDER/1, FOLDER/2 and so on, each a ring followed by
 * the number of calls to `publish` that had returned.
 */
#define _GNU_SOURCE
#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "check.h"

enum { DATA_OFFSET = 262144, CAPACITY = 1024, WARM_UP_RECORDS = 14, STEPPED_RECORDS = 6 };

typedef struct {
  int64_t n;
  const char *text;
} mixed;

/* The real clock retries whenever a tick interrupts it, which at one step at a time is always. */
int clock_gettime(clockid_t clock, struct timespec *now) {
  *now = (struct timespec){1 + clock, 0};
  return 0;
}

static void produce(const char *policy, const char *dir, volatile uint32_t *returned) {
  const fc_field fields[] = {FC_FIELD(mixed, n), FC_FIELD(mixed, text)};
  const char *letters = "xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx";
  const fc_fdr_options options = {dir, CAPACITY, strcmp(policy, "drop_newest") == 0 ? FC_DROP_NEWEST : FC_DROP_OLDEST};
  fc_fdr *fdr;
  fc_kind *kind;
  CHECK(!fc_fdr_open(&fdr, "stepped", &options) && !DEFINE(fdr, &kind, "mixed", fields, NULL));
  for (int n = 25; n < 25 + WARM_UP_RECORDS + STEPPED_RECORDS; n++) {
    if (*returned == WARM_UP_RECORDS) CHECK(!ptrace(PTRACE_TRACEME, 0, NULL, NULL) && !raise(SIGSTOP));
    fc_fdr_publish(kind, &(mixed){n, letters + 40 - n % 40});
    ++*returned;
  }
  _exit(0);
}

int main(int argc, char **argv) {
  static unsigned char now[DATA_OFFSET + CAPACITY + 4];
  static unsigned char saved[sizeof now];
  uint32_t *returned = mmap(NULL, sizeof *returned, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  CHECK(argc == 3 && !chdir(argv[2]));
  const pid_t child = fork();
  if (child == 0) produce(argv[1], "run", returned);
  int status;
  CHECK(waitpid(child, &status, 0) == child);
  const int ring = open("run/stepped@0.ring", O_RDONLY);
  for (int count = 0; WIFSTOPPED(status);) {
    CHECK(pread(ring, now, sizeof now - 4, 0) > 0);
    memcpy(now + sizeof now - 4, returned, 4);
    if (memcmp(now, saved, sizeof now) != 0) {
      char name[16];
      (void)snprintf(name, sizeof name, "%d", ++count);
      const int file = open(name, O_WRONLY | O_CREAT, 0600);
      CHECK(write(file, memcpy(saved, now, sizeof now), sizeof now) > 0 && !close(file));
    }
    CHECK(!ptrace(PTRACE_SINGLESTEP, child, NULL, NULL) && waitpid(child, &status, 0) == child);
  }
  return status == 0 ? 0 : 1;
}
