// Flies a circle for five seconds, records each pose, and halves its rate while the board throttles.
#include <array>
#include <chrono>
#include <cmath>
#include <flight_companion/fdr.hpp>
#include <iostream>
#include <thread>

struct Pose {
  std::array<double, 2> position_m;
  float heading_rad;
  bool slowed;
};

int main() {
  flight_companion::FdrClient fdr("navigation_cpp");
  fc_kind_options options{};
  options.expected_period_ms = 100;
  const auto poses = fdr.define<Pose>(
      "nav.pose", {{"position_m", &Pose::position_m}, {"heading_rad", &Pose::heading_rad}, {"slowed", &Pose::slowed}},
      options);
  const flight_companion::ThermalReader thermal;
  if (!poses || !thermal) {
    std::cerr << (poses ? thermal.message() : poses.message()) << '\n';
    return 1;
  }

  for (int elapsed_ms = 0; elapsed_ms < 5000;) {
    const auto captured_at = std::chrono::steady_clock::now();
    const bool slowed = thermal.read().thermal_throttle_active;
    const double heading_rad = elapsed_ms / 1000.0;
    poses.publish({{std::sin(heading_rad), -std::cos(heading_rad)}, static_cast<float>(heading_rad), slowed},
                  captured_at);
    const int period_ms = slowed ? 100 : 50;
    std::this_thread::sleep_for(std::chrono::milliseconds(period_ms));
    elapsed_ms += period_ms;
  }
  std::cout << (fdr.stats().is_recording ? "Recorded.\n" : "The poses wait for the next flight.\n");
}
