// What every timed C++ program shares. Each line of its input is an order, and it answers with one line.
//
//   NAME BATCHES   times that many batches of the call NAME, and prints the mean nanoseconds a call in each
//   kill COUNT     makes that many calls, and kills itself
#ifndef BENCH_ARM_HPP
#define BENCH_ARM_HPP

#include <chrono>
#include <csignal>
#include <cstdint>
#include <iostream>
#include <string>
#include <thread>

struct Transition {
  bool previous_state;
  bool new_state;
  double gpu_temp_c;
  double cpu_temp_c;
  int32_t measured_clock_mhz;
  int64_t measured_at_ns;
};

#define TRANSITION_FORMAT \
  "previous_state={} new_state={} gpu_temp_c={} cpu_temp_c={} measured_clock_mhz={} measured_at_ns={}"
#define TRANSITION_VALUES(record) \
  (record).previous_state, (record).new_state, (record).gpu_temp_c, (record).cpu_temp_c, (record).measured_clock_mhz, \
      (record).measured_at_ns

// Keeps the compiler from dropping or hoisting the work on `value`.
template <class T>
void keep(const T &value) {
  asm volatile("" : : "r"(&value) : "memory");
}

struct Order {
  std::string name;
  int count = 0;

  bool read() { return static_cast<bool>(std::cin >> name >> count); }

  // In batches, since reading the clock costs about as much as a call.
  template <class Call>
  void obey(Call call) const {
    constexpr int batch_calls = 100;
    Transition record{false, true, 99.625, 97.5, 612, 86'000'000'000'000};
    const auto repeat = [&](int calls) {
      for (int done = 0; done < calls; done++) {
        keep(record);
        call(record);
      }
    };
    if (name == "kill") {
      repeat(count);
      static_cast<void>(std::raise(SIGKILL));
    }
    for (int batch = 0; batch < count; batch++) {
      const auto start = std::chrono::steady_clock::now();
      repeat(batch_calls);
      const std::chrono::duration<double, std::nano> took = std::chrono::steady_clock::now() - start;
      std::cout << took.count() / batch_calls << ' ';
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }
    std::cout << std::endl;
  }
};

#endif
