// Records into a Flight Companion flight, and reads the thermal state, from C++17. It throws nothing but
// std::bad_alloc, and builds with -fno-exceptions. fdr.h has the rules for threads, signals and fork.
//
//   flight_companion::FdrClient fdr("navigation");
//   auto poses = fdr.define<Pose>("nav.pose", {{"x_m", &Pose::x_m}, {"cov", &Pose::cov}});
//   if (!poses) std::cerr << poses.message();
//   poses.publish({1.5, {}});
#ifndef FLIGHT_COMPANION_FDR_HPP
#define FLIGHT_COMPANION_FDR_HPP

#include <chrono>
#include <cstring>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "fdr.h"
#include "fields.hpp"
#include "thermal.h"

namespace flight_companion {

// Whether an object could be made. One that could not is still safe to use, and its calls fail.
class Checked {
 public:
  explicit operator bool() const noexcept { return status_ == FC_OK; }
  fc_status status() const noexcept { return status_; }
  // The cause and the fix.
  const std::string &message() const noexcept { return message_; }

 protected:
  void check(fc_status result) {
    status_ = result;
    if (result != FC_OK) message_ = fc_last_error();
  }

 private:
  fc_status status_ = FC_INVALID_ARGUMENT;
  std::string message_;
};

// What became of one record. It is true if the record is in the ring.
class Result {
 public:
  explicit Result(fc_status status) noexcept : status_(status) {}
  explicit operator bool() const noexcept { return status_ == FC_OK; }
  fc_status status() const noexcept { return status_; }
  const char *message() const noexcept { return fc_status_message(status_); }

 private:
  fc_status status_;
};

// A kind whose records are a `Record`. It keeps its client's ring open.
template <class Record>
class Kind : public Checked {
 public:
  Kind() = default;

  // Never waits, allocates or makes a system call.
  Result publish(const Record &record) const noexcept {
    return Result(fc_fdr_publish(kind_.get(), std::addressof(record)));
  }

  // With the time at which the sensor took the measurement.
  Result publish(const Record &record, std::chrono::steady_clock::time_point captured_at) const noexcept {
    const auto ns = std::chrono::duration_cast<std::chrono::nanoseconds>(captured_at.time_since_epoch()).count();
    return Result(fc_fdr_publish_captured(kind_.get(), std::addressof(record), static_cast<uint64_t>(ns)));
  }

 private:
  friend class FdrClient;
  std::shared_ptr<const fc_kind> kind_;
};

// One producer's ring. It closes once the client, its copies and its kinds are gone.
class FdrClient : public Checked {
 public:
  explicit FdrClient(const std::string &producer_id, const fc_fdr_options &options = {}) {
    fc_fdr *opened = nullptr;
    check(fc_fdr_open(&opened, producer_id.c_str(), &options));
    fdr_.reset(opened, fc_fdr_close);
  }

  template <class Record>
  Kind<Record> define(const std::string &name, const Fields<Record> &fields, const fc_kind_options &options = {}) {
    Kind<Record> kind;
    static_cast<Checked &>(kind) = *this;
    if (!kind) return kind;
    const std::vector<fc_field> described = detail::describe_all(fields);
    fc_kind *defined = nullptr;
    kind.check(fc_fdr_define(fdr_.get(), &defined, name.c_str(), described.data(), described.size(), &options));
    kind.kind_ = std::shared_ptr<const fc_kind>(fdr_, defined);
    return kind;
  }

  fc_fdr_stats stats() const noexcept { return fc_fdr_get_stats(fdr_.get()); }

 private:
  std::shared_ptr<fc_fdr> fdr_;
};

// As `fc_thermal_state`, with nothing in place of NaN.
struct ThermalState {
  std::optional<double> cpu_temp_c;
  std::optional<double> gpu_temp_c;
  std::optional<double> measured_clock_mhz;
  uint64_t measured_at_ns;
  bool thermal_throttle_active;
  bool is_throttle_known;
  bool is_telemetry_available;
};

// The running companion's thermal state. Threads may share one. thermal.h has the rest.
class ThermalReader : public Checked {
 public:
  explicit ThermalReader(const std::string &runtime_dir = {}) {
    fc_thermal *opened = nullptr;
    check(fc_thermal_open(&opened, runtime_dir.c_str()));
    thermal_.reset(opened, fc_thermal_close);
  }

  ThermalState read() const noexcept {
    const fc_thermal_state state = fc_thermal_read(thermal_.get());
    return {known(state.cpu_temp_c),     known(state.gpu_temp_c),       known(state.measured_clock_mhz),
            state.measured_at_ns,        state.thermal_throttle_active, state.is_throttle_known,
            state.is_telemetry_available};
  }

 private:
  // By its bits, because -ffast-math makes std::isnan always false.
  static std::optional<double> known(double value) noexcept {
    uint64_t bits;
    std::memcpy(&bits, &value, sizeof bits);
    return (bits >> 52 & 0x7ff) == 0x7ff ? std::nullopt : std::optional<double>(value);
  }

  std::shared_ptr<fc_thermal> thermal_;
};

}  // namespace flight_companion

#endif
