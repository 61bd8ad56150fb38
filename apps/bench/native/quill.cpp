// Usage: quill FILE
#include <quill/Backend.h>
#include <quill/Frontend.h>
#include <quill/LogMacros.h>
#include <quill/Logger.h>
#include <quill/sinks/FileSink.h>

#include "arm.hpp"

// As large as the ring, and it never waits or grows.
struct Options {
  static constexpr quill::QueueType queue_type = quill::QueueType::BoundedDropping;
  static constexpr uint32_t initial_queue_capacity = 4 << 20;
  static constexpr uint32_t blocking_queue_retry_interval_ns = 800;
  static constexpr bool huge_pages_enabled = false;
};
using Frontend = quill::FrontendImpl<Options>;

int main(int argc, char **argv) {
  if (argc != 2) return 2;
  quill::BackendOptions backend;
  // By default its thread spins, and would take a core from whichever side is being timed.
  backend.sleep_duration = std::chrono::milliseconds(5);
  quill::Backend::start(backend);
  auto *logger = Frontend::create_or_get_logger("bench", Frontend::create_or_get_sink<quill::FileSink>(argv[1]));
  Frontend::preallocate();
  for (Order order; order.read();)
    order.obey([&](const Transition &record) { LOG_INFO(logger, TRANSITION_FORMAT, TRANSITION_VALUES(record)); });
  logger->flush_log();
}
