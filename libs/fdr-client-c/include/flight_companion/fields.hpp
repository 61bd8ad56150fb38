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

template <class T>
struct Holder<
    T, std::enable_if_t<!IsStdArray<T>::value,
                        std::void_t<decltype(std::declval<const T &>().data()[std::declval<const T &>().size()])>>> {
  static constexpr int form = FC_IS_VIEWED_;
  using Item = std::remove_pointer_t<decltype(std::declval<const T &>().data())>;
  static fc_view_ view(const void *member) noexcept {
    const T &items = *static_cast<const T *>(member);
    return {items.data(), static_cast<size_t>(items.size())};
  }
};

template <class T>
struct Holder<std::optional<T>> {
  static constexpr int form = FC_IS_OPTIONAL_;
  using Item = T;
  static fc_view_ view(const void *member) noexcept {
    const auto &item = *static_cast<const std::optional<T> *>(member);
    return item ? fc_view_{std::addressof(*item), 1} : fc_view_{nullptr, 0};
  }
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
  return field;
}

template <class Record>
std::vector<fc_field> describe_all(const Fields<Record> &fields) {
  std::vector<fc_field> described;
  described.reserve(fields.size());
  for (const Field<Record> &each : fields) described.push_back(each.described_.field);
  return described;
}

}  // namespace detail

// A member may be a bool, an integer, an enum, a float, a double or a `const char *`. It may also be an array,
// std::optional or contiguous container of such, to any depth. Containers of `char` are text, and of std::byte base64.
template <class Record>
class Field {
 public:
  template <class Member, class Owner>
  Field(std::string name, Member Owner::*member) {
    using Innermost = typename detail::Innermost<Member>::type;
    constexpr bool is_bytes = std::is_same_v<Innermost, std::byte> && detail::HolderOf<Member>::form != FC_IS_ONE_;
    static_assert(fc_type_of_<Innermost>::value != FC_UNSUPPORTED_,
                  "A member must be a number, an enum, text, or a contiguous container or std::optional of those. For "
                  "a struct, list its fields in the third place.");
    describe<Member>(std::move(name), member, is_bytes ? int{FC_BYTE_} : fc_type_of_<Innermost>::value);
  }

  // A struct, or a container of structs.
  template <class Member, class Owner>
  Field(std::string name, Member Owner::*member, const Fields<typename detail::Innermost<Member>::type> &fields) {
    described_.field.fields_ = described_.keep(detail::describe_all(described_.keep(fields))).data();
    described_.field.field_count_ = fields.size();
    describe<Member>(std::move(name), member, FC_STRUCT_);
  }

  template <class Member, class Owner, class Tag, class = std::enable_if_t<std::is_same_v<Tag, AsBytes>>>
  Field(std::string name, Member Owner::*member, Tag) {
    static_assert(sizeof(typename detail::Innermost<Member>::type) == 1 && detail::HolderOf<Member>::form != FC_IS_ONE_,
                  "Only a container of bytes can be recorded as base64.");
    describe<Member>(std::move(name), member, FC_BYTE_);
  }

 private:
  friend std::vector<fc_field> detail::describe_all<Record>(const Fields<Record> &);

  template <class Member>
  void describe(std::string name, Member Record::*member, int innermost_type) {
    described_.field.item_type_ = innermost_type;
    described_.field = detail::describe<Member>(described_.field, described_);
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
