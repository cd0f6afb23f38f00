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
    Index begin = pointer(i), end = pointer(i + 1);
    require(size_t(begin) <= size_t(end) && end <= stored && end >= 0,
            "a sparse row lies outside its arrays");
    return {begin, end};
  }

  // A kernel's first visit to a value goes through this check. Later visits read `indices`.
  Index column(Index k) const {
    Index j = indices[k];
    require(size_t(j) < size_t(d), "a sparse index lies outside the matrix");
    return j;
  }

  // Both checks for every row at once, which is quicker if each value is visited many times.
  void check_all() const {
    for (Index i = 0; i < n; i++) extent(i);
    std::make_unsigned_t<I> highest = 0;
    const Index begin = pointer(0), end = pointer(n);
    for (Index k = begin; k < end; k++) highest = std::max<decltype(highest)>(highest, indices[k]);
    require(begin == end || (highest < size_t(d) && I(highest) >= 0),
            "a sparse index lies outside the matrix");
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
