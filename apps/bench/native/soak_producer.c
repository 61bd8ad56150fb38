/* The soak's producer in C, as src/soak/producer.ts. Usage: ID GENERATION RUNTIME_DIR PROGRESS_FILE */
#include <fcntl.h>
#include <flight_companion/fdr.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

typedef struct {
  int32_t generation;
  int64_t n;
  const char *text;
} soak;

int main(int argc, char **argv) {
  if (argc != 5) return 2;
  const fc_field fields[] = {FC_FIELD(soak, generation), FC_FIELD(soak, n), FC_FIELD(soak, text)};
  const fc_fdr_options options = {argv[3], 131072, strstr(argv[1], "newest") ? FC_DROP_NEWEST : FC_DROP_OLDEST};
  fc_fdr *fdr;
  fc_kind *kind;
  if (fc_fdr_open(&fdr, argv[1], &options) || fc_fdr_define(fdr, &kind, "soak", fields, 3, NULL)) {
    (void)fprintf(stderr, "%s\n", fc_last_error());
    return 1;
  }
  const int progress = open(argv[4], O_WRONLY | O_CREAT | O_TRUNC, 0600);
  const char *longest = "温度温度温度温度温度温度";
  for (soak record = {(int32_t)strtol(argv[2], NULL, 10), 0, NULL};; record.n++) {
    record.text = longest + (6 - record.n % 7) * (int64_t)strlen("温度");
    fc_fdr_publish(kind, &record);
    const double published = (double)record.n + 1;
    if (pwrite(progress, &published, sizeof published, 0) < 0) return 1;
    /* Its input ends when the soak does. */
    if (record.n % 10 == 0 && poll(&(struct pollfd){STDIN_FILENO, POLLIN, 0}, 1, 4) != 0) return 0;
  }
}
