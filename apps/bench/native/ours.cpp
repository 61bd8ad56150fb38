// Usage: ours RUNTIME_DIR PRODUCER_ID
#include <ctime>
#include <flight_companion/fdr.hpp>
#include <vector>

#include "arm.hpp"

static timespec read_clock() {
  timespec now{};
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now;
}

int main(int argc, char **argv) {
  if (argc != 3) return 2;
  flight_companion::FdrClient fdr(argv[2], {argv[1], 0, FC_DROP_OLDEST});
  const auto kind = fdr.define<Transition>("transition", {{"previous_state", &Transition::previous_state},
                                                          {"new_state", &Transition::new_state},
                                                          {"gpu_temp_c", &Transition::gpu_temp_c},
                                                          {"cpu_temp_c", &Transition::cpu_temp_c},
                                                          {"measured_clock_mhz", &Transition::measured_clock_mhz},
                                                          {"measured_at_ns", &Transition::measured_at_ns}});
  fc_thermal *thermal = nullptr;
  if (!kind || fc_thermal_open(&thermal, argv[1]) != FC_OK) {
    std::cerr << fc_last_error() << '\n';
    return 1;
  }

  // The least that a recorder can do: the time and the record, into a buffer as large as the ring.
  struct Entry {
    timespec time;
    Transition record;
  };
  std::vector<Entry> buffer((size_t{4} << 20) / sizeof(Entry));
  size_t next = 0;
  bool was_available = true;
  for (Order order; order.read();) {
    if (order.name == "copy") {
      order.obey([&](const Transition &record) {
        buffer[next] = {read_clock(), record};
        keep(buffer[next]);
        if (++next == buffer.size()) next = 0;
      });
    } else if (order.name == "clock") {
      order.obey([](const Transition &) { keep(read_clock()); });
    } else if (order.name == "thermal") {
      order.obey([&](const Transition &) { keep(fc_thermal_read(thermal)); });
      was_available = was_available && fc_thermal_read(thermal).is_telemetry_available;
    } else {
      order.obey([&](const Transition &record) { kind.publish(record); });
    }
  }
  fc_thermal_close(thermal);
  if (!was_available) std::cerr << "there was no thermal state to read\n";
  return was_available ? 0 : 1;
}
