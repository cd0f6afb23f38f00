// Views of the arrays that Python owns, and the three ways in which A can be stored.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <stdexcept>
#include <type_traits>

namespace LEVEL {

using Index = std::ptrdiff_t;

[[noreturn, gnu::cold, gnu::noinline]] inline void refuse(const char* fault) {
  throw std::invalid_argument(fault);
}

inline void require(bool holds, const char* fault) {
  if (__builtin_expect(!holds, 0)) refuse(fault);
}

constexpr Index round_up(Index size, Index step) { return (size + step - 1) / step * step; }

template <class T>
struct Span {
  T* data;
  Index size;

  T& operator[](Index i) const { return data[i]; }
  // An empty span stands for the same value in every row, such as a weight of one.
  T value_or(Index i, T otherwise) const { return size ? data[i] : otherwise; }
};

using Values = Span<const double>;

// Each row is contiguous, and begins `stride` values after the one before.
template <class T>
struct Grid {
  T* data;
  Index n, d, stride;

  T* row(Index i) const { return data + i * stride; }
  T& at(Index i, Index j) const { return data[i * stride + j]; }
};

template <class T>
using DenseRows = Grid<const T>;

// Each column is contiguous, and may be anywhere in memory.
template <class T>
struct DenseColumns {
  const void* const* starts;
  Index n, d, first_row;

  const T* column(Index j) const { return static_cast<const T*>(starts[j]) + first_row; }
  T at(Index i, Index j) const { return column(j)[i]; }
};

constexpr Index sparse_group = 64;  // rows that are checked together

// Compressed sparse rows. A row's indices may be unsorted, and repeated ones add up.
template <class T, class I>
struct SparseRows {
  const void* pointers;  // n + 1 of them, which need not have the type of the indices
  bool has_wide_pointers;
  const I* indices;
  const T* values;
  Index n, d, stored;

  struct Extent {
    Index begin, end;
  };

  Index pointer(Index i) const {
    return has_wide_pointers ? static_cast<const int64_t*>(pointers)[i]
                             : static_cast<const int32_t*>(pointers)[i];
  }

  // Where row i is in `indices` and `values`.
  Extent extent(Index i) const {
    const Index begin = pointer(i), end = pointer(i + 1);
    require(0 <= begin && begin <= end && end <= stored, "a sparse row lies outside its arrays");
    return {begin, end};
  }

  Index column(Index k) const {
    const Index j = indices[k];
    require(size_t(j) < size_t(d), "a sparse index lies outside the matrix");
    return j;
  }

  // Makes both those checks on some rows, whose `pointer` and `indices` can then be read as they
  // are. For rows that are read in order, that is several times quicker.
  [[gnu::noinline]] void check(Index first, Index count) const {
    const Index begin = pointer(first), end = pointer(first + count);
    const bool falls = has_wide_pointers
                           ? ever_falls(static_cast<const int64_t*>(pointers) + first, count)
                           : ever_falls(static_cast<const int32_t*>(pointers) + first, count);
    require(0 <= begin && !falls && end <= stored, "a sparse row lies outside its arrays");
    std::make_unsigned_t<I> highest = 0;
    for (Index k = begin; k < end; k++) highest = std::max<decltype(highest)>(highest, indices[k]);
    require(begin == end || (highest < size_t(d) && I(highest) >= 0),
            "a sparse index lies outside the matrix");
  }

  template <class P>
  static bool ever_falls(const P* own, Index count) {
    P falls = 0;
    for (Index i = 0; i < count; i++) falls |= own[i + 1] < own[i];
    return falls;
  }
};

template <class Storage>
constexpr bool is_sparse = false;
template <class T, class I>
constexpr bool is_sparse<SparseRows<T, I>> = true;

template <class Storage>
constexpr bool is_by_columns = false;
template <class T>
constexpr bool is_by_columns<DenseColumns<T>> = true;

}  // namespace LEVEL
