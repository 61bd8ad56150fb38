/* Closes its spare descriptors after it has opened its client, and publishes a record for each line of its input. */
#include <fcntl.h>
#include <flight_companion/fdr.h>
#include <stdio.h>
#include <unistd.h>

#include "check.h"

enum { SPARE_FDS = 16 };

typedef struct {
  double n;
} count;

int main(void) {
  const fc_field fields[] = {FC_FIELD(count, n)};
  fc_fdr *fdr;
  fc_kind *kind;
  CHECK(fc_fdr_open(&fdr, "daemon", NULL) == FC_OK);
  CHECK(fc_fdr_define(fdr, &kind, "count", fields, 1, NULL) == FC_OK);
  for (int fd = STDERR_FILENO + 1; fd < SPARE_FDS; fd++) close(fd);
  for (int fd = STDERR_FILENO + 1; fd < SPARE_FDS; fd++) CHECK(open("/dev/null", O_RDONLY) == fd);

  fc_fdr *twin;
  CHECK(fc_fdr_open(&twin, "daemon", NULL) == FC_PRODUCER_IN_USE);
  for (int n = 0; getchar() != EOF; n++) {
    CHECK(fc_fdr_publish(kind, &(count){n}) == FC_OK);
    CHECK(printf("%d\n", n) > 0 && fflush(stdout) == 0);
  }

  fc_fdr_close(fdr);
  /* Those that have taken its descriptors' numbers are the program's own. */
  for (int fd = STDERR_FILENO + 1; fd < SPARE_FDS; fd++) CHECK(fcntl(fd, F_GETFD) != -1);
  CHECK(fc_fdr_open(&twin, "daemon", NULL) == FC_OK);
  fc_fdr_close(twin);
  return 0;
}
