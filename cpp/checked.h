// From Python's arrays to the views that kernels take, with every type and size checked.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <memory>
#include <variant>
#include <vector>

#include "sums.h"

namespace nb = nanobind;

namespace LEVEL {

// Small inputs may be converted on the way in. A itself and outputs never are.
template <class T, int dimensions>
using InputOf = const nb::ndarray<const T, nb::ndim<dimensions>, nb::c_contig, nb::device::cpu>&;
using Input = InputOf<double, 1>;
using Inputs = InputOf<double, 2>;
using Numbers = InputOf<int64_t, 1>;
using InPlace = nb::ndarray<nb::ro, nb::device::cpu>;
using Output = const nb::ndarray<nb::device::cpu>&;

constexpr Index any = -1;

template <class T, class Array>
bool holds(const Array& array) {
  return array.dtype() == nb::dtype<std::remove_const_t<T>>();
}

template <class T, class Array>
Span<T> span(const Array& array, Index size = any) {
  require(holds<T>(array), "an array has the wrong type");
  require(array.ndim() == 1 && (array.size() <= 1 || array.stride(0) == 1),
          "an array is not a contiguous vector");
  require(size == any || Index(array.size()) == size, "a vector has the wrong length");
  return {static_cast<T*>(array.data()), Index(array.size())};
}

template <class T, class Array>
Grid<T> grid(const Array& array, Index n = any, Index d = any) {
  require(holds<T>(array), "an array has the wrong type");
  require(array.ndim() == 2 && (array.shape(1) <= 1 || !array.shape(0) || array.stride(1) == 1),
          "an array is not a matrix with contiguous rows");
  Grid<T> view{static_cast<T*>(array.data()), Index(array.shape(0)), Index(array.shape(1)),
               Index(array.stride(0))};
  require((n == any || view.n == n) && (d == any || view.d == d), "a matrix has the wrong shape");
  return view;
}

inline Values values(Input array, Index size = any) { return span<const double>(array, size); }
inline Values optional(Input array, Index size) { return values(array, array.size() ? size : 0); }
inline double* output(Output array, Index size) { return span<double>(array, size).data; }

inline Grid<double> square(Output array, Index d = any) {
  Grid<double> view = grid<double>(array, d, d);
  require(view.n == view.d, "a matrix is not square");
  return view;
}

inline Sums sums_in(Output array, Index size) {
  Grid<double> view = grid<double>(array, 2, size);
  return {view.row(0), view.row(1)};
}

// Places in a vector of this size.
template <class T>
Span<T> places(Span<T> numbers, Index size) {
  for (Index k = 0; k < numbers.size; k++)
    require(size_t(numbers[k]) < size_t(size), "an index is out of range");
  return numbers;
}

// Some consecutive rows of A. It keeps their arrays alive.
class Storage {
 public:
  Index n, d;

  static Storage dense(const InPlace& array) {
    auto owner = std::make_shared<Owner>(Owner{{array}, {}});
    if (holds<float>(array)) return {grid<const float>(array), owner};
    return {grid<const double>(array), owner};
  }

  // From the rows of A's transpose, or from a list of vectors.
  static Storage columns(nb::handle given) {
    auto owner = std::make_shared<Owner>();
    const bool is_list = nb::isinstance<nb::list>(given);
    if (!is_list) owner->arrays.push_back(nb::cast<InPlace>(given, false));
    if (is_list)
      for (nb::handle column : given) owner->arrays.push_back(nb::cast<InPlace>(column, false));
    require(!owner->arrays.empty(), "there are no columns");
    return holds<float>(owner->arrays[0]) ? of_columns<float>(owner, is_list)
                                          : of_columns<double>(owner, is_list);
  }

  static Storage sparse(const InPlace& pointers, const InPlace& indices, const InPlace& data,
                        Index d) {
    auto owner = std::make_shared<Owner>(Owner{{pointers, indices, data}, {}});
    if (holds<float>(data))
      return holds<int32_t>(indices) ? of_sparse<float, int32_t>(owner, d)
                                     : of_sparse<float, int64_t>(owner, d);
    return holds<int32_t>(indices) ? of_sparse<double, int32_t>(owner, d)
                                   : of_sparse<double, int64_t>(owner, d);
  }

  Storage rows(Index lo, Index hi) const {
    require(0 <= lo && lo <= hi && hi <= n, "those rows are not in the matrix");
    auto cut = [&](auto A) {
      if constexpr (is_sparse<decltype(A)>)
        A.pointers = static_cast<const char*>(A.pointers) + lo * (A.has_wide_pointers ? 8 : 4);
      else if constexpr (is_by_columns<decltype(A)>)
        A.first_row += lo;
      else
        A.data += lo < hi ? lo * A.stride : 0;
      A.n = hi - lo;
      return Storage(A, owner_);
    };
    return std::visit(cut, view_);
  }

  // Calls use(A) with the rows as their own type, which must be one of the `kinds`.
  enum Kinds { by_rows = 1, by_columns = 2, compressed = 4, all = 7 };

  template <int kinds, class Use>
  void visit(Use use) const {
    auto checked = [&](auto A) {
      using View = decltype(A);
      if constexpr (kinds & (is_sparse<View>       ? compressed
                             : is_by_columns<View> ? by_columns
                                                   : by_rows))
        use(A);
      else
        refuse("this kernel does not take that kind of storage");
    };
    std::visit(checked, view_);
  }

 private:
  struct Owner {
    std::vector<InPlace> arrays;
    std::vector<const void*> column_starts;
  };

  template <class View>
  Storage(View view, std::shared_ptr<Owner> owner)
      : n(view.n), d(view.d), view_(view), owner_(owner) {
    require(0 <= d && d < Index(1) << 48, "a matrix has too many columns");
  }

  template <class T>
  static Storage of_columns(const std::shared_ptr<Owner>& owner, bool is_list) {
    std::vector<const void*>& starts = owner->column_starts;
    Index n = owner->arrays[0].size();
    if (is_list) {
      for (const InPlace& column : owner->arrays) starts.push_back(span<const T>(column, n).data);
    } else {
      const Grid<const T> transpose = grid<const T>(owner->arrays[0]);
      for (Index j = 0; j < transpose.n; j++) starts.push_back(transpose.row(j));
      n = transpose.d;
    }
    return {DenseColumns<T>{starts.data(), n, Index(starts.size()), 0}, owner};
  }

  template <class T, class I>
  static Storage of_sparse(const std::shared_ptr<Owner>& owner, Index d) {
    const InPlace& pointers = owner->arrays[0];
    const bool is_wide = !holds<int32_t>(pointers);
    const Index count =
        is_wide ? span<const int64_t>(pointers).size : span<const int32_t>(pointers).size;
    require(count > 0, "there are no row pointers");
    const Span<const I> indices = span<const I>(owner->arrays[1]);
    const T* data = span<const T>(owner->arrays[2], indices.size).data;
    return {
        SparseRows<T, I>{pointers.data(), is_wide, indices.data, data, count - 1, d, indices.size},
        owner};
  }

  std::variant<DenseRows<float>, DenseRows<double>, DenseColumns<float>, DenseColumns<double>,
               SparseRows<float, int32_t>, SparseRows<float, int64_t>, SparseRows<double, int32_t>,
               SparseRows<double, int64_t>>
      view_;
  std::shared_ptr<Owner> owner_;
};

}  // namespace LEVEL
