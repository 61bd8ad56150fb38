#include "arm.hpp"

#define TRACEPOINT_CREATE_PROBES
#define TRACEPOINT_DEFINE
#include "lttng_provider.h"

int main() {
  for (Order order; order.read();) order.obey([](const Transition &record) { tracepoint(bench, transition, &record); });
}
