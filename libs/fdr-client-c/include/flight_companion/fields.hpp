// Tells `FdrClient::define` which members of a class to record, by their pointers.
#ifndef FLIGHT_COMPANION_FIELDS_HPP
#define FLIGHT_COMPANION_FIELDS_HPP

#include <array>
#include <cstddef>
#include <cstring>
#include <memory>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "conversions.hpp"
#include "fields.h"

namespace flight_companion {

template <class Record>
class Field;

template <class Record>
using Fields = std::vector<Field<Record>>;

// In a field's third place: record this container of `uint8_t` or `char` as base64.
struct AsBytes {};
inline constexpr AsBytes as_bytes{};

namespace detail {

// How a type holds items, if it does.
template <class T, class = void>
struct Holder {
  static constexpr int form = FC_IS_ONE_;
  static constexpr fc_view_ (*view)(const void *) = nullptr;
  static constexpr decltype(fc_field::write_) write = nullptr;
  using Item = T;
};

template <class T>
struct FixedHolder : Holder<void> {
  static constexpr int form = FC_IS_FIXED_;
  using Item = T;
};

template <class T>
struct IsStdArray : std::false_type {};
template <class T, size_t N>
struct IsStdArray<std::array<T, N>> : std::true_type {};

template <class T, size_t N>
struct Holder<T[N]> : FixedHolder<T> {};
template <class T, size_t N>
struct Holder<std::array<T, N>> : FixedHolder<T> {
  static_assert(N > 0, "An array with no items cannot be recorded. Leave it out.");
};

// The members by which tensors, images and other libraries' matrices tell their shape.
template <class T>
using Shape = decltype(instance<T>().shape());
template <class T>
using Dimensions = decltype(instance<T>().dimensions());
template <class T>
using Rows = decltype(instance<T>().rows());
template <class T>
using Height = decltype(instance<T>().height());
template <class T>
using RankOne = std::enable_if_t<T::NumIndices == 1>;

template <class T>
struct Holder<T, std::enable_if_t<has<Storage, T> && !IsStdArray<T>::value && !is_matrix<T>>> : Holder<void> {
  static constexpr bool has_shape = has<Shape, T> || has<Dimensions, T> || has<Rows, T> || has<Height, T>;
  static_assert(!has_shape || has<RankOne, T>,
                "A tensor or image would be recorded without its shape, and perhaps by columns. Record an Eigen::Map "
                "of it as a matrix, or copy it into nested std::vectors, by rows.");
  static constexpr int form = FC_IS_VIEWED_;
  using Item = std::remove_pointer_t<decltype(std::declval<const T &>().data())>;
  static fc_view_ view(const void *member) noexcept {
    const T &items = *static_cast<const T *>(member);
    return {items.data(), static_cast<size_t>(items.size())};
  }
};

template <class T>
struct Holder<std::optional<T>> : Holder<void> {
  static constexpr int form = FC_IS_OPTIONAL_;
  using Item = T;
  static fc_view_ view(const void *member) noexcept {
    const auto &item = *static_cast<const std::optional<T> *>(member);
    return item ? fc_view_{std::addressof(*item), 1} : fc_view_{nullptr, 0};
  }
};

// Describes a list that `write_matrix` writes.
template <class T>
struct List {};
template <class T>
struct Holder<List<T>> : Holder<void> {
  static constexpr int form = FC_IS_VIEWED_;
  using Item = T;
};

template <class T>
struct Holder<T, std::enable_if_t<is_matrix<T>>> : Holder<void> {
  static_assert(std::is_arithmetic_v<Cell<T>> || std::is_enum_v<Cell<T>> || has<ComplexParts, Cell<T>>,
                "A matrix must hold plain or complex numbers. Record a copy that is made with cast<double>().");
  static constexpr int form = FC_IS_CONVERTED_;
  static constexpr auto write = write_matrix<T>;
  using Item = std::conditional_t<has<VectorFlag, T>, List<Cell<T>>, List<List<Cell<T>>>>;
};

// Describes a value that `write_converted` writes.
template <class T>
struct Conversion {};
template <class T>
struct Holder<Conversion<T>> : Holder<void> {
  static constexpr int form = FC_IS_CONVERTED_;
  static constexpr auto write = write_converted<T>;
  using Item = Converted<T>;
};

template <class T>
using HolderOf = Holder<std::remove_cv_t<T>>;
template <class T>
using ItemOf = std::remove_cv_t<typename HolderOf<T>::Item>;

// What is inside all of a type's containers.
template <class T, bool = HolderOf<T>::form == FC_IS_ONE_>
struct Innermost : std::remove_cv<T> {};
template <class T>
struct Innermost<T, false> : Innermost<ItemOf<T>> {};

// An `fc_field`, with what it points to.
struct Described {
  fc_field field{};
  std::vector<std::shared_ptr<const void>> kept;

  template <class T>
  const T &keep(T value) {
    auto shared = std::make_shared<const T>(std::move(value));
    kept.push_back(shared);
    return *shared;
  }
};

// `innermost` has the type, and any fields, of what is inside all of T's containers.
template <class T>
fc_field describe(const fc_field &innermost, Described &owner) {
  fc_field field = innermost;
  if constexpr (HolderOf<ItemOf<T>>::form != FC_IS_ONE_) {
    field.item_type_ = FC_NESTED_;
    field.fields_ = &owner.keep(describe<ItemOf<T>>(innermost, owner));
  }
  field.size_ = sizeof(T);
  field.form_ = HolderOf<T>::form;
  field.item_size_ = sizeof(ItemOf<T>);
  field.view_ = HolderOf<T>::view;
  field.write_ = HolderOf<T>::write;
  return field;
}

template <class Record>
std::vector<fc_field> describe_all(const Fields<Record> &fields) {
  std::vector<fc_field> described;
  described.reserve(fields.size());
  for (const Field<Record> &each : fields) described.push_back(each.described_.field);
  return described;
}

// The type and fields of a struct.
template <class Record>
fc_field describe_struct(const Fields<Record> &fields, Described &owner) {
  fc_field field{};
  field.item_type_ = FC_STRUCT_;
  field.fields_ = owner.keep(describe_all(owner.keep(fields))).data();
  field.field_count_ = fields.size();
  return field;
}

template <class Scalar, class T = PlainQuaternion<Scalar>>
Fields<T> own_fields(const PlainQuaternion<Scalar> &) {
  return {{"x", &T::x}, {"y", &T::y}, {"z", &T::z}, {"w", &T::w}};
}
template <class Scalar, class T = PlainAngleAxis<Scalar>>
Fields<T> own_fields(const PlainAngleAxis<Scalar> &) {
  return {{"angle_rad", &T::angle_rad}, {"axis", &T::axis}};
}
template <class Scalar, class T = PlainComplex<Scalar>>
Fields<T> own_fields(const PlainComplex<Scalar> &) {
  return {{"real", &T::real}, {"imag", &T::imag}};
}
template <class T>
using OwnFields = decltype(detail::own_fields(instance<T>()));

// The type of what is inside all of T's containers, when the caller has listed no fields for it.
template <class T>
fc_field describe_innermost(Described &owner) {
  using Item = typename Innermost<T>::type;
  fc_field field{};
  if constexpr (has<OwnFields, Item>) {
    field = describe_struct(own_fields(Item{}), owner);
  } else if constexpr (!std::is_void_v<Converted<Item>>) {
    const fc_field result = describe_innermost<Converted<Item>>(owner);
    field.item_type_ = FC_NESTED_;
    field.fields_ = &owner.keep(describe<Conversion<Item>>(result, owner));
  } else {
    static_assert(fc_type_of_<Item>::value != FC_UNSUPPORTED_,
                  "A member must be a number of up to 64 bits, an enum, text, a duration, a dense matrix, a rotation, "
                  "or a contiguous container or std::optional of those. For a struct, list its fields in the third "
                  "place. Copy a sparse or diagonal matrix, or an expression, into an Eigen::Matrix.");
    constexpr bool is_bytes = std::is_same_v<Item, std::byte> && HolderOf<T>::form != FC_IS_ONE_;
    field.item_type_ = is_bytes ? int{FC_BYTE_} : fc_type_of_<Item>::value;
  }
  return field;
}

}  // namespace detail

// A member may be a bool, an integer, an enum, a float, a double, a `const char *`, a std::complex, a std::chrono value
// (in seconds), or one of Eigen's dense matrices (by rows), rotations or transforms. It may also be an array,
// std::optional or contiguous container of such, to any depth. Containers of `char` are text, and of std::byte base64.
template <class Record>
class Field {
 public:
  template <class Member, class Owner>
  Field(std::string name, Member Owner::*member) {
    describe<Member>(std::move(name), member, detail::describe_innermost<Member>(described_));
  }

  // A struct, or a container of structs.
  template <class Member, class Owner>
  Field(std::string name, Member Owner::*member, const Fields<typename detail::Innermost<Member>::type> &fields) {
    describe<Member>(std::move(name), member, detail::describe_struct(fields, described_));
  }

  template <class Member, class Owner, class Tag, class = std::enable_if_t<std::is_same_v<Tag, AsBytes>>>
  Field(std::string name, Member Owner::*member, Tag) {
    static_assert(sizeof(typename detail::Innermost<Member>::type) == 1 && detail::HolderOf<Member>::form != FC_IS_ONE_,
                  "Only a container of bytes can be recorded as base64.");
    fc_field bytes{};
    bytes.item_type_ = FC_BYTE_;
    describe<Member>(std::move(name), member, bytes);
  }

 private:
  friend std::vector<fc_field> detail::describe_all<Record>(const Fields<Record> &);

  template <class Member>
  void describe(std::string name, Member Record::*member, const fc_field &innermost) {
    described_.field = detail::describe<Member>(innermost, described_);
    described_.field.owner_size_ = sizeof(Record);
    described_.field.name = described_.keep(std::move(name)).c_str();
    // In the C++ ABI of Linux, a pointer to a data member is its offset.
    static_assert(sizeof member == sizeof described_.field.offset_);
    std::memcpy(&described_.field.offset_, &member, sizeof member);
  }

  detail::Described described_;
};

}  // namespace flight_companion

#endif
