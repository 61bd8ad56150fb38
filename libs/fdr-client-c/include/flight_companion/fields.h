/* Macros that tell `fc_fdr_define` which members of a struct to record. Names that end in "_" are not public. */
#ifndef FLIGHT_COMPANION_FIELDS_H
#define FLIGHT_COMPANION_FIELDS_H

#include <stdbool.h>
#include <stddef.h>

/* A bool, an integer, an enum, a float or a double; or text, as `char[N]` or `const char *`. */
#define FC_FIELD(type, member) FC_ONE_(type, member, FC_IS_ONE_, FC_TYPE_OF_(FC_AT_(type, member)), NULL, 0)
/* An array of those, with one or two dimensions. */
#define FC_ARRAY(type, member) FC_FIXED_(type, member, FC_TYPE_OF_(FC_AT_(type, member)[0]), NULL, 0)
/* An array that is recorded as base64. */
#define FC_BYTES(type, member) FC_FIXED_(type, member, FC_BYTE_, NULL, 0)
/* A struct, or an array of structs. `fields` is the array of `fc_field` that describes one. */
#define FC_STRUCT(type, member, fields) \
  FC_ONE_(type, member, FC_FORM_OF_(FC_AT_(type, member), FC_IS_ONE_), FC_STRUCT_, fields, FC_LENGTH_(fields))
#define FC_STRUCT_ARRAY(type, member, fields) FC_FIXED_(type, member, FC_STRUCT_, fields, FC_LENGTH_(fields))

/* The start of an array, or what is behind a pointer. The integer member `count` says how many items, or bytes. */
#define FC_LIST(type, member, count) \
  FC_COUNTED_(type, member, count, FC_TYPE_OF_(FC_AT_(type, member)[0]), sizeof FC_AT_(type, member)[0], NULL, 0)
#define FC_BYTES_LIST(type, member, count) FC_COUNTED_(type, member, count, FC_BYTE_, 1, NULL, 0)
#define FC_STRUCT_LIST(type, member, count, fields) \
  FC_COUNTED_(type, member, count, FC_STRUCT_, sizeof FC_AT_(type, member)[0], fields, FC_LENGTH_(fields))

/* An item's type is one of these, plus a scalar's size in bytes, plus FC_ROW_ for an array of that scalar. */
enum {
  FC_UNSUPPORTED_ = 0,
  FC_SIZE_MASK_ = 0x0f,
  FC_CLASS_MASK_ = 0xf0,
  FC_BOOL_ = 0x10,
  FC_SIGNED_ = 0x20,
  FC_UNSIGNED_ = 0x30,
  FC_FLOAT_ = 0x40,
  FC_CHAR_ = 0x50,
  FC_BYTE_ = 0x60,
  FC_C_STRING_ = 0x70,
  FC_STRUCT_ = 0x80,
  /* `fields_[0]` describes the whole item. */
  FC_NESTED_ = 0x90,
  FC_ROW_ = 0x100
};

/* How a member holds its items. */
enum {
  FC_IS_ONE_,
  FC_IS_FIXED_,
  FC_IS_COUNTED_,
  FC_IS_POINTER_,
  FC_IS_VIEWED_,
  FC_IS_OPTIONAL_,
  /* `write_` packs one item in its place. */
  FC_IS_CONVERTED_,
  /* A C++ class that a macro was given, and whose bytes are not its items in order. */
  FC_IS_OPAQUE_
};

typedef struct fc_view_ {
  const void *items;
  size_t count;
} fc_view_;

/* Make one with a macro above. You may then change its `name`, which is the member's. */
typedef struct fc_field {
  const char *name;
  /* Of the struct that the member is in. */
  size_t owner_size_;
  size_t offset_;
  size_t size_;
  int form_;
  int item_type_;
  size_t item_size_;
  const struct fc_field *fields_;
  size_t field_count_;
  size_t count_offset_;
  int count_type_;
  fc_view_ (*view_)(const void *member);
  /* Returns how many bytes the member takes, and writes them only if they fit in `room`. */
  size_t (*write_)(const void *member, unsigned char *to, size_t room);
} fc_field;

#define FC_AT_(type, member) (((type *)0)->member) /* NOLINT(bugprone-macro-parentheses) */
#define FC_LENGTH_(array) (sizeof(array) / sizeof((array)[0]))

/* clang-format off */
/* NOLINTBEGIN(bugprone-sizeof-expression) */
#define FC_ONE_(type, member, form, item_type, fields, field_count) \
  {#member, sizeof(type), offsetof(type, member), sizeof FC_AT_(type, member), form, \
   item_type, sizeof FC_AT_(type, member), fields, field_count, 0, 0, NULL, NULL}
#define FC_FIXED_(type, member, item_type, fields, field_count) \
  {#member, sizeof(type), offsetof(type, member), sizeof FC_AT_(type, member), FC_FORM_OF_(FC_AT_(type, member), FC_IS_FIXED_), \
   item_type, sizeof FC_AT_(type, member)[0], fields, field_count, 0, 0, NULL, NULL}
#define FC_COUNTED_(type, member, count, item_type, item_size, fields, field_count) \
  {#member, sizeof(type), offsetof(type, member), sizeof FC_AT_(type, member), FC_FORM_OF_(FC_AT_(type, member), FC_IS_COUNTED_), \
   item_type, item_size, fields, field_count, offsetof(type, count), FC_TYPE_OF_(FC_AT_(type, count)), NULL, NULL}
/* NOLINTEND(bugprone-sizeof-expression) */
/* clang-format on */

#ifndef __cplusplus

/* In an expression, an array is classed as a pointer, and only a real one keeps its type. */
#define FC_FORM_OF_(x, otherwise) \
  (__builtin_classify_type(x) == __builtin_classify_type("") && \
           __builtin_types_compatible_p(__typeof__(x), __typeof__((void)0, (x))) \
       ? FC_IS_POINTER_ \
       : (otherwise))

/* clang-format off */
#define FC_SCALARS_(each) \
  each(bool, FC_BOOL_) each(char, FC_CHAR_) each(float, FC_FLOAT_) each(double, FC_FLOAT_) \
  each(signed char, FC_SIGNED_) each(short, FC_SIGNED_) each(int, FC_SIGNED_) \
  each(long, FC_SIGNED_) each(long long, FC_SIGNED_) \
  each(unsigned char, FC_UNSIGNED_) each(unsigned short, FC_UNSIGNED_) each(unsigned, FC_UNSIGNED_) \
  each(unsigned long, FC_UNSIGNED_) each(unsigned long long, FC_UNSIGNED_)
/* NOLINTBEGIN(bugprone-macro-parentheses) */
#define FC_SCALAR_CASE_(type, class_) type: (class_) + (int)sizeof(type),
#define FC_ROW_CASE_(type, class_) \
  type (*)[]: FC_ROW_ + (class_) + (int)sizeof(type), const type (*)[]: FC_ROW_ + (class_) + (int)sizeof(type),
/* NOLINTEND(bugprone-macro-parentheses) */
#define FC_TYPE_OF_(x) \
  _Generic((x), FC_SCALARS_(FC_SCALAR_CASE_) default: _Generic(&(x), FC_SCALARS_(FC_ROW_CASE_) \
    char **: FC_C_STRING_, const char **: FC_C_STRING_, \
    char *const *: FC_C_STRING_, const char *const *: FC_C_STRING_, default: FC_UNSUPPORTED_))
/* clang-format on */

#else

extern "C++" {
#include <type_traits>

template <class T>
constexpr int fc_scalar_type_() {
  return std::is_same<T, bool>::value       ? FC_BOOL_ + 1
         : std::is_same<T, char>::value     ? FC_CHAR_ + 1
         : sizeof(T) > 8                    ? FC_UNSUPPORTED_
         : std::is_floating_point<T>::value ? FC_FLOAT_ + static_cast<int>(sizeof(T))
         : std::is_signed<T>::value         ? FC_SIGNED_ + static_cast<int>(sizeof(T))
         : std::is_unsigned<T>::value       ? FC_UNSIGNED_ + static_cast<int>(sizeof(T))
                                            : FC_UNSUPPORTED_;
}

template <class T, bool = std::is_enum<T>::value>
struct fc_type_of_ : std::integral_constant<int, fc_scalar_type_<T>()> {};
template <class T>
struct fc_type_of_<T, true>
    : std::integral_constant<int, (std::is_signed<typename std::underlying_type<T>::type>::value ? FC_SIGNED_
                                                                                                 : FC_UNSIGNED_) +
                                      static_cast<int>(sizeof(T))> {};
template <class T, size_t N>
struct fc_type_of_<T[N], false> : std::integral_constant<int, FC_ROW_ + fc_scalar_type_<T>()> {};
template <>
struct fc_type_of_<char *> : std::integral_constant<int, FC_C_STRING_> {};
template <>
struct fc_type_of_<const char *> : std::integral_constant<int, FC_C_STRING_> {};

/* Whether indexing gives the type's own bytes, in order. Of Eigen's types, that is so for a vector of fixed size. */
template <class T, class = void>
struct fc_is_flat_
    : std::integral_constant<bool, !std::is_class<T>::value || std::is_trivially_destructible<T>::value> {};
template <class T>
struct fc_is_flat_<T, decltype(void(T::SizeAtCompileTime))>
    : std::integral_constant<bool, T::IsVectorAtCompileTime != 0 && (T::SizeAtCompileTime > 0) &&
                                       std::is_default_constructible<T>::value> {};

template <class T>
constexpr int fc_form_of_(int otherwise) {
  return std::is_pointer<T>::value                          ? FC_IS_POINTER_
         : otherwise == FC_IS_ONE_ || fc_is_flat_<T>::value ? otherwise
                                                            : FC_IS_OPAQUE_;
}
}

#define FC_PLAIN_(x) std::remove_cv<std::remove_reference<decltype(x)>::type>::type
#define FC_TYPE_OF_(x) fc_type_of_<FC_PLAIN_(x)>::value
#define FC_FORM_OF_(x, otherwise) fc_form_of_<FC_PLAIN_(x)>(otherwise)

#endif

#endif
