// Publishes each sort of member that the C++ header takes.
#include <flight_companion/fdr.hpp>
#include <iostream>
#include <string_view>

#include "check.h"

namespace fc = flight_companion;

enum class Mode : char { idle, survey };

struct Point {
  float x;
  float y;
};
struct Box {
  std::string label;
  std::optional<Point> centre;
};
struct Stamped {
  uint64_t stamp_ns = UINT64_MAX;
};

struct Everything : Stamped {
  virtual ~Everything() = default;
  Mode mode = Mode::survey;
  const int fixed = -1;
  std::string frame{"温\0度", 7};
  std::string_view view = "view";
  const char *pointer = "c";
  char buffer[4] = "ab";
  double matrix[2][2] = {{1, 2}, {3, 4}};
  std::array<std::array<float, 1>, 2> rows = {{{0.1F}, {0.2F}}};
  std::vector<int16_t> empty;
  std::vector<Mode> modes = {Mode::survey};
  std::vector<std::vector<std::string>> words = {{"a", "b"}, {}};
  std::optional<double> unknown;
  std::optional<char> letter = 'A';
  std::vector<uint8_t> numbers = {255};
  std::vector<std::byte> raw = {std::byte{255}};
  Point origin = {1, 2};
  std::vector<Point> path = {{1, 2}, {3, 4}};
  std::vector<Box> boxes = {{"pad", Point{5, 6}}, {"", std::nullopt}};
};

struct Plain {
  Mode mode;
  char name[4];
  const char *text;
  float rows[1][2];
  const double *list;
  int count;
};

static fc::Kind<Everything> define_in_a_scope() {
  fc::FdrClient fdr("typed");
  const fc::Fields<Point> point = {{"x", &Point::x}, {"y", &Point::y}};
  return fdr.define<Everything>(
      "everything", {{"stamp_ns", &Everything::stamp_ns},
                     {"mode", &Everything::mode},
                     {"fixed", &Everything::fixed},
                     {"frame", &Everything::frame},
                     {"view", &Everything::view},
                     {"pointer", &Everything::pointer},
                     {"buffer", &Everything::buffer},
                     {"matrix", &Everything::matrix},
                     {"rows", &Everything::rows},
                     {"empty", &Everything::empty},
                     {"modes", &Everything::modes},
                     {"words", &Everything::words},
                     {"unknown", &Everything::unknown},
                     {"letter", &Everything::letter},
                     {"numbers", &Everything::numbers},
                     {"jpeg", &Everything::numbers, fc::as_bytes},
                     {"raw", &Everything::raw},
                     {"origin", &Everything::origin, {{"x", &Point::x}}},
                     {"path", &Everything::path, point},
                     {"boxes", &Everything::boxes, {{"label", &Box::label}, {"centre", &Box::centre, point}}}});
}

static void publish_with_the_macros() {
  const fc_field fields[] = {FC_FIELD(Plain, mode), FC_FIELD(Plain, name), FC_FIELD(Plain, text), FC_ARRAY(Plain, rows),
                             FC_LIST(Plain, list, count)};
  const double list[] = {0.5};
  const Plain record{Mode::survey, "abc", "t", {{1, 2}}, list, 1};
  fc_fdr *fdr = nullptr;
  fc_kind *kind = nullptr;
  CHECK(!fc_fdr_open(&fdr, "macros", nullptr) && !DEFINE(fdr, &kind, "plain", fields, nullptr));
  CHECK(!fc_fdr_publish(kind, &record) && !fc_fdr_close(fdr));
}

int main() {
  {
    const auto kind = define_in_a_scope();
    CHECK(kind && kind.publish({}, std::chrono::steady_clock::time_point(std::chrono::microseconds(5))));
    fc::FdrClient twin("typed");
    const auto orphan = twin.define<Point>("point", {{"x", &Point::x}});
    CHECK(!twin && orphan.status() == FC_PRODUCER_IN_USE && !orphan.publish({}));
    std::cout << orphan.message();
  }
  fc::FdrClient again("typed");
  CHECK(again && !again.define<Point>("no fields", {}) && again.stats().refused == 1);
  const fc::ThermalState state = fc::ThermalReader().read();
  CHECK(!state.is_telemetry_available && !state.cpu_temp_c);
  publish_with_the_macros();
}
