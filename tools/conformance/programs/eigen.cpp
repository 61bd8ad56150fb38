// Publishes Eigen's types, and the others that are converted. Prints why each misuse of a macro is refused.
// With this, Eigen asserts that it allocates nothing while that is forbidden.
#define EIGEN_RUNTIME_NO_MALLOC
#include <Eigen/Geometry>
#include <flight_companion/fdr.hpp>
#include <iostream>
#include <unsupported/Eigen/CXX11/Tensor>

#include "check.h"

namespace fc = flight_companion;
using namespace std::chrono_literals;

template <class T>
struct Sample {
  int8_t before;
  T value;
  int16_t after;
};

template <class T, class... Third>
static fc::Result publish(fc::FdrClient &fdr, const char *name, const T &value, const Third &...third) {
  using Record = Sample<T>;
  const auto kind = fdr.define<Record>(
      name, {{"before", &Record::before}, {"value", &Record::value, third...}, {"after", &Record::after}});
  CHECK(static_cast<bool>(kind));
  const Record record{1, value, 2};
  Eigen::internal::set_is_malloc_allowed(false);
  const fc::Result result = kind.publish(record);
  Eigen::internal::set_is_malloc_allowed(true);
  return result;
}

using Wide = Eigen::Matrix<double, 2, 3>;
using Strided = Eigen::Map<const Eigen::MatrixXd, 0, Eigen::Stride<Eigen::Dynamic, Eigen::Dynamic>>;

static void publish_matrices(fc::FdrClient &fdr, const Wide &wide) {
  publish(fdr, "fixed", wide);
  publish(fdr, "row_major", Eigen::Matrix<float, 2, 3, Eigen::RowMajor>(wide.cast<float>()));
  publish(fdr, "dynamic", Eigen::MatrixXi(wide.cast<int>()));
  publish(fdr, "bounded", Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, 0, 4, 4>(wide));
  publish(fdr, "array", Eigen::ArrayXXd(wide));
  publish(fdr, "map", Eigen::Map<const Wide>(wide.data()));
  publish(fdr, "one_column", Eigen::MatrixXd(wide.col(1)));
  publish(fdr, "no_columns", Eigen::MatrixXd(2, 0));
  publish(fdr, "flags", Eigen::Array<bool, 2, 3>(wide.array() > 2));
  publish(fdr, "image", Eigen::Matrix<uint8_t, 2, 3>(wide.cast<uint8_t>()), fc::as_bytes);
  publish(fdr, "transposed", wide.transpose());
  publish(fdr, "block", wide.block(0, 1, 1, 2));
  publish(fdr, "ref", Eigen::Ref<const Eigen::MatrixXd>(wide.rightCols(2)));
  publish(fdr, "strided", Strided(wide.data(), 2, 2, {4, 1}));
}

static void publish_vectors(fc::FdrClient &fdr, const Wide &wide) {
  publish(fdr, "vector", Eigen::Vector3f(0.1F, 0.2F, 0.3F));
  publish(fdr, "row_vector", Eigen::RowVectorXd(wide.row(0)));
  publish(fdr, "row", wide.row(1));
  publish(fdr, "diagonal", wide.diagonal());
  publish(fdr, "empty", Eigen::VectorXd());
  publish(fdr, "complex", Eigen::Vector2cd(std::complex<double>(1, 2), std::complex<double>(3, 4)));
  Eigen::Tensor<int, 1> tensor(2);
  tensor.setValues({1, 2});
  publish(fdr, "tensor", tensor);
}

// Its `matrix` must not hide the fields that are listed for it.
struct Pose {
  using Scalar = double;
  Eigen::Vector2d position;
  Eigen::Quaterniond attitude;
  Eigen::Matrix3d matrix() const { return attitude.matrix(); }
};

static void publish_geometry(fc::FdrClient &fdr, const Wide &wide) {
  const Eigen::Quaterniond quaternion(4, 1, 2, 3);
  Eigen::Isometry2d isometry = Eigen::Isometry2d::Identity();
  isometry.affine() = wide;
  publish(fdr, "quaternion", quaternion);
  publish(fdr, "quaternion_map", Eigen::Map<const Eigen::Quaterniond>(quaternion.coeffs().data()));
  publish(fdr, "angle_axis", Eigen::AngleAxisf(0.5F, Eigen::Vector3f::UnitZ()));
  publish(fdr, "isometry", isometry);
  publish(fdr, "compact", Eigen::AffineCompact2d(wide));
  publish(fdr, "matrices", std::vector<Wide>{wide, -wide});
  publish(fdr, "optionals", std::array<std::optional<Wide>, 2>{std::nullopt, wide});
  publish(fdr, "poses", std::vector<Pose>{{{1, 2}, quaternion}},
          fc::Fields<Pose>{{"position", &Pose::position}, {"attitude", &Pose::attitude}});
}

static void publish_times(fc::FdrClient &fdr) {
  publish(fdr, "nanoseconds", 1500ns);
  publish(fdr, "minutes", std::vector<std::chrono::duration<float, std::ratio<60>>>{1.5min, -2min});
  publish(fdr, "optional_time", std::optional<std::chrono::milliseconds>(250ms));
  publish(fdr, "time_point", std::chrono::steady_clock::time_point(2500ms));
}

static void publish_too_much(fc::FdrClient &fdr) {
  const double cell = 0;
  for (const Eigen::Index side : {Eigen::Index{400}, Eigen::Index{1} << 20, Eigen::Index{1} << 31})
    CHECK(publish(fdr, "huge", Strided(&cell, side, side, {0, 0})).status() == FC_TOO_LARGE);
}

struct Mixed {
  Eigen::Vector2d flat;
  Eigen::Matrix2d square;
  Eigen::VectorXd growing;
};

static void use_the_macros() {
  const fc_field flat[] = {FC_ARRAY(Mixed, flat)};
  const fc_field misuses[] = {FC_ARRAY(Mixed, square), FC_ARRAY(Mixed, growing), FC_FIELD(Mixed, square)};
  const Mixed record{{1, 2}, Eigen::Matrix2d::Zero(), {}};
  fc_fdr *fdr = nullptr;
  fc_kind *kind = nullptr;
  CHECK(!fc_fdr_open(&fdr, "macros", nullptr) && !DEFINE(fdr, &kind, "flat", flat, nullptr));
  CHECK(!fc_fdr_publish(kind, &record));
  for (const fc_field &misuse : misuses) {
    CHECK(fc_fdr_define(fdr, &kind, "misuse", &misuse, 1, nullptr) == FC_INVALID_ARGUMENT);
    std::cout << fc_last_error() << '\n';
  }
  CHECK(!fc_fdr_close(fdr));
}

int main() {
  fc::FdrClient fdr("eigen");
  Wide wide;
  wide << 1, 2, 3, 4, 5, 6;
  publish_matrices(fdr, wide);
  publish_vectors(fdr, wide);
  publish_geometry(fdr, wide);
  publish_times(fdr);
  publish_too_much(fdr);
  use_the_macros();
}
