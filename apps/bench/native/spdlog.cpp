// Usage: spdlog FILE
#include <spdlog/async.h>
#include <spdlog/sinks/basic_file_sink.h>
#include <spdlog/spdlog.h>

#include "arm.hpp"

int main(int argc, char **argv) {
  if (argc != 2) return 2;
  // About 4 MiB, and it overwrites the oldest when full, as the ring does.
  spdlog::init_thread_pool(10'000, 1);
  const auto logger = spdlog::create_async_nb<spdlog::sinks::basic_file_sink_mt>("bench", argv[1]);
  for (Order order; order.read();)
    order.obey([&](const Transition &record) { logger->info(TRANSITION_FORMAT, TRANSITION_VALUES(record)); });
  spdlog::shutdown();
}
