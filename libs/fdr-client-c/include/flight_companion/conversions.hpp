// Types whose bytes are not their meaning: matrices, rotations, durations and complex numbers. Eigen's are known by
// their members, so that it need not be installed. Nothing here is public, and nothing allocates.
#ifndef FLIGHT_COMPANION_CONVERSIONS_HPP
#define FLIGHT_COMPANION_CONVERSIONS_HPP

#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <type_traits>
#include <utility>

namespace flight_companion {
namespace detail {

template <template <class> class Expression, class T, class = void>
inline constexpr bool has = false;
template <template <class> class Expression, class T>
inline constexpr bool has<Expression, T, std::void_t<Expression<T>>> = true;

template <class T>
const T &instance();

template <class T>
using Storage = decltype(instance<T>().data()[instance<T>().size()]);
template <class T>
using Cell = std::decay_t<decltype(instance<T>()(instance<T>().rows(), instance<T>().cols()))>;
template <class T>
using VectorFlag = std::enable_if_t<T::IsVectorAtCompileTime != 0>;
template <class T>
using ScalarOf = typename T::Scalar;
template <class T>
using QuaternionParts = decltype(instance<T>().w(), instance<T>().vec());
template <class T>
using AngleAxisParts = decltype(instance<T>().angle(), instance<T>().axis());
template <class T>
using ComplexParts = std::enable_if_t<std::is_same_v<decltype(instance<T>().imag()), typename T::value_type>>;
template <class T>
using Ticks = decltype(std::chrono::duration_cast<std::chrono::duration<double>>(instance<T>()));
template <class T>
using Epoch = Ticks<decltype(instance<T>().time_since_epoch())>;

// One that holds its cells or refers to them. An expression has no storage, and may allocate when it is read.
template <class T>
inline constexpr bool is_matrix = has<Storage, T> && (has<Cell, T>);

// A transform's or a rotation's. One of fixed size is copied without allocating.
template <class T>
using MatrixForm = std::decay_t<decltype(instance<T>().matrix())>;
template <class T>
using FixedMatrixForm = std::enable_if_t<is_matrix<MatrixForm<T>> && (MatrixForm<T>::SizeAtCompileTime > 0)>;

// These are copied whole, and have no padding.
template <class Scalar>
struct PlainQuaternion {
  Scalar x;
  Scalar y;
  Scalar z;
  Scalar w;
};
template <class Scalar>
struct PlainAngleAxis {
  Scalar angle_rad;
  std::array<Scalar, 3> axis;
};
template <class Scalar>
struct PlainComplex {
  Scalar real;
  Scalar imag;
};

// What is recorded in place of a value: a number, one of the structs above, or a matrix. Void for any other type.
template <class T>
auto converted([[maybe_unused]] const T &value) noexcept {
  if constexpr (has<Ticks, T>) {
    return std::chrono::duration<double>(value).count();
  } else if constexpr (has<Epoch, T>) {
    return converted(value.time_since_epoch());
  } else if constexpr (has<ComplexParts, T>) {
    return PlainComplex<typename T::value_type>{value.real(), value.imag()};
  } else if constexpr (has<ScalarOf, T> && has<QuaternionParts, T>) {
    return PlainQuaternion<ScalarOf<T>>{value.x(), value.y(), value.z(), value.w()};
  } else if constexpr (has<ScalarOf, T> && has<AngleAxisParts, T>) {
    const auto &axis = value.axis();
    return PlainAngleAxis<ScalarOf<T>>{value.angle(), {axis.x(), axis.y(), axis.z()}};
  } else if constexpr (has<ScalarOf, T> && has<FixedMatrixForm, T>) {
    return value.matrix();
  }
}

template <class T>
using Converted = decltype(converted(instance<T>()));

template <class T>
unsigned char *append(unsigned char *to, const T &value) noexcept {
  std::memcpy(to, &value, sizeof value);
  return to + sizeof value;
}

// As a list of rows, or a vector as one list. In a ring, a list is a 32-bit count and then its items.
// This and `write_converted` are the `write_` of an `fc_field`.
template <class Matrix>
size_t write_matrix(const void *member, unsigned char *to, size_t room) noexcept {
  constexpr bool is_vector = has<VectorFlag, Matrix>;
  const Matrix &matrix = *static_cast<const Matrix *>(member);
  using Index = decltype(matrix.rows());
  const Index rows = matrix.rows();
  const auto columns = static_cast<Index>(matrix.cols());
  const auto row_count = static_cast<size_t>(rows);
  const auto column_count = static_cast<size_t>(columns);
  // With strides of 0 a matrix can have any size, so the product below could overflow.
  if (row_count > room || column_count > room) return SIZE_MAX;
  const size_t lists = is_vector ? 1 : 1 + row_count;
  const size_t bytes = lists * sizeof(uint32_t) + row_count * column_count * sizeof(Cell<Matrix>);
  if (bytes > room) return bytes;

  to = append(to, static_cast<uint32_t>(is_vector ? row_count * column_count : row_count));
  for (Index row = 0; row < rows; row++) {
    if constexpr (!is_vector) to = append(to, static_cast<uint32_t>(column_count));
    for (Index column = 0; column < columns; column++) to = append<Cell<Matrix>>(to, matrix(row, column));
  }
  return bytes;
}

template <class T>
size_t write_converted(const void *member, unsigned char *to, size_t room) noexcept {
  const Converted<T> value = converted(*static_cast<const T *>(member));
  if constexpr (is_matrix<Converted<T>>) {
    return write_matrix<Converted<T>>(&value, to, room);
  } else {
    if (sizeof value <= room) append(to, value);
    return sizeof value;
  }
}

}  // namespace detail
}  // namespace flight_companion

#endif
