// What Python can call. ihsbench/kernels/_portable.pyi describes each function.
//
// This file is built once for each instruction set, as a module of its own with the name LEVEL.
#include <nanobind/stl/string_view.h>

#include "active_set.h"
#include "batch.h"
#include "checked.h"
#include "dense_gram.h"
#include "gaussian.h"
#include "lane_sweeps.h"
#include "sjlt.h"
#include "sparse_gram.h"
#include "srht.h"

namespace LEVEL {

using Rows = const Storage&;
constexpr int by_rows = Storage::by_rows, compressed = Storage::compressed, all = Storage::all;

template <class Function>
void define(nb::module_& module, const char* name, Function function) {
  module.def(name, function, nb::call_guard<nb::gil_scoped_release>());
}

Targets targets_of(Rows A, Input b, Input weights, double mean) {
  return {optional(b, A.n), optional(weights, A.n), mean};
}

View view_of(Rows A, Input shift, Input rest, Input scale, Input weights) {
  return {optional(shift, A.d), optional(rest, A.d), optional(scale, A.d), optional(weights, A.n)};
}

void define_copies(nb::module_& m) {
  define(m, "write_rows", [](Rows A, Output out) {
    A.visit<all>([&](auto rows) { write_rows(rows, grid<double>(out, A.n, A.d)); });
  });
  define(m, "write_seen", [](Rows A, Input shift, Input rest, Input scale, Input w, Output out) {
    const View view = view_of(A, shift, rest, scale, w);
    A.visit<by_rows>([&](auto rows) { write_seen(rows, view, grid<double>(out, A.n, A.d)); });
  });
  define(m, "write_columns", [](Rows A, Numbers given, Output out) {
    const auto chosen = places(span<const int64_t>(given), A.d);
    A.visit<by_rows>(
        [&](auto rows) { write_columns(rows, chosen, grid<double>(out, A.n, chosen.size)); });
  });
  define(m, "write_kept", [](Rows A, const InPlace& to, Output pointers, Output at, Output data) {
    A.visit<compressed>([&](auto rows) {
      using I = std::decay_t<decltype(*rows.indices)>;
      using T = std::decay_t<decltype(*rows.values)>;
      write_kept(rows, span<const I>(to, A.d).data, span<int64_t>(pointers, A.n + 1).data,
                 span<I>(at, rows.stored + 1).data, span<T>(data, rows.stored + 1).data);
    });
  });
}

void define_passes(nb::module_& m) {
  define(
      m, "add_gradient",
      [](Rows A, Input x, Input shift, double offset, Input b, Input w, double mean, Output out) {
        const Sums sums = sums_in(out, A.d + Residuals::count);
        const Coefficients given{values(x, A.d), optional(shift, A.d)};
        Residuals loss(targets_of(A, b, w, mean), offset, sums.from(A.d));
        A.visit<all>([&](auto rows) { add_pass(rows, given, loss, sums); });
      });
  define(m, "add_loss",
         [](Rows A, Input x, Input shift, double intercept, std::string_view name, double power,
            Input b, Input w, Input offsets, Output curvatures, Output out) {
           const Sums sums = sums_in(out, sums_per_column * A.d + scalar_count);
           const Coefficients given{values(x, A.d), optional(shift, A.d)};
           CurvedLoss loss{{name, power},
                           values(b, A.n),
                           optional(w, A.n),
                           optional(offsets, A.n),
                           intercept,
                           output(curvatures, A.n),
                           sums.from(sums_per_column * A.d)};
           A.visit<all>([&](auto rows) { add_pass(rows, given, loss, sums); });
         });
  define(m, "add_batch",
         [](Rows A, Inputs X, Index fits, Index classes, std::string_view name, double power,
            Input b, Input w, Input offsets, InputOf<int32_t, 1> roles, Inputs training,
            Inputs testing, Output descent, Output losses, Output curvatures) {
           const auto coefficients = grid<const double>(X, A.d + 1);
           const Index lanes = coefficients.d;
           require(lanes % Line::size == 0 && fits > 0 && classes > 0 && fits <= lanes / classes,
                   "the lanes do not hold the fits");
           const auto counts = grid<const double>(training, any, lanes);
           const auto both = grid<double>(losses, 2, lanes);
           const Batch batch{coefficients,
                             fits,
                             classes,
                             {name, power},
                             values(b, A.n),
                             optional(w, A.n),
                             optional(offsets, A.n),
                             span<const int32_t>(roles, roles.size() ? A.n : 0),
                             counts,
                             grid<const double>(testing, counts.n, lanes),
                             grid<double>(descent, descent.size() ? A.d + 1 : 0, lanes),
                             both.row(0),
                             both.row(1),
                             grid<double>(curvatures, curvatures.size() ? A.n : 0, lanes)};
           A.visit<all>([&](auto rows) { add_batch(rows, batch); });
         });
}

void define_grams(nb::module_& m) {
  m.def("gram_depth", gram_depth);
  m.def("gram_side", gram_side);
  define(m, "add_summary", [](Rows A, Input shift, Input b, Input w, double mean, Output out) {
    const Sums sums = sums_in(out, sums_per_column * A.d + scalar_count);
    A.visit<by_rows | compressed>([&](auto rows) {
      if constexpr (is_sparse<decltype(rows)>)
        add_summary(rows, targets_of(A, b, w, mean), sums);
      else
        add_summary(rows, optional(shift, A.d), targets_of(A, b, w, mean), sums, NoPanels{}, {});
    });
  });
  define(m, "add_gram",
         [](Rows A, Input given, Input b, Input w, double mean, Output out, bool in_float32,
            Output scratch, Output gram) {
           const Sums sums = sums_in(out, sums_per_column * A.d + scalar_count);
           const Targets targets = targets_of(A, b, w, mean);
           const Values shift = optional(given, A.d);
           const Grid<double> upper = square(gram, gram_side(A.d));
           double* room = output(scratch, gram_side(A.d) * gram_depth(A.d));
           A.visit<by_rows>([&](auto rows) {
             if (in_float32)
               return add_summary(rows, shift, targets, sums, Panels<float>(A.d, room), upper);
             add_summary(rows, shift, targets, sums, Panels<double>(A.d, room), upper);
           });
         });
  define(m, "mirror", [](Output given, Output to) {
    const Grid<double> out = square(to), upper = square(given, gram_side(out.d));
    over_upper_triangle(out.d,
                        [&](Index i, Index j) { out.at(i, j) = out.at(j, i) = upper.at(i, j); });
  });
  define(m, "add_half_gram", [](Rows A, Input w, Output half) {
    A.visit<compressed>(
        [&](auto rows) { add_half_gram(rows, optional(w, A.n), square(half, A.d)); });
  });
  define(m, "add_half_grams", [](Rows A, const InPlace& w, Output half) {
    const auto weights = grid<const double>(w, A.n, Line::size);
    const auto out = grid<double>(half, A.d + 1, (A.d + 1) * Line::size);
    A.visit<compressed>([&](auto rows) { add_half_grams(rows, weights, out); });
  });
  define(m, "add_transpose", [](Output given) {
    const Grid<double> G = square(given);
    over_upper_triangle(
        G.d, [&](Index i, Index j) { G.at(i, j) = G.at(j, i) = G.at(i, j) + G.at(j, i); });
  });
  define(m, "count_pairs", [](Rows A) {
    double pairs = 0;
    A.visit<compressed>([&](auto rows) {
      for (Index i = 0; i < rows.n; i++) {
        const double count = double(rows.pointer(i + 1)) - double(rows.pointer(i));
        pairs += count * (count + 1) / 2;
      }
    });
    return pairs;
  });
}

Embedding embedding(uint64_t key, uint64_t first_row, Index m, Index bands) {
  require(0 < bands && bands <= m && m < Index(1) << 31, "the sketch has too few or too many rows");
  return {key, first_row, m, bands};
}

Grid<double> with_room_for(Rows A, Output array) {
  const Grid<double> out = grid<double>(array);
  require(out.d >= A.d && A.d > 0, "the sketch has too few columns");
  return out;
}

void define_sketches(nb::module_& m) {
  m.attr("GAUSSIAN_TILE") = gaussian_tile;
  define(m, "write_draws", [](uint64_t key, Output array) {
    const Span<uint64_t> out = span<uint64_t>(array);
    for (Index i = 0; i < out.size; i++) out[i] = draw(key, i);
  });
  define(m, "stream_sjlt", [](Rows A, uint64_t key, uint64_t first_row, Index bands, Output SA) {
    const Grid<double> out = with_room_for(A, SA);
    const Embedding S = embedding(key, first_row, out.n, bands);
    A.visit<by_rows | compressed>([&](auto rows) { stream(rows, S, out); });
  });
  define(m, "stream_sjlt_with_gradient",
         [](Rows A, uint64_t key, uint64_t first_row, Index bands, Output SA, Input x, Input b,
            Output gradient) {
           const Grid<double> out = with_room_for(A, SA);
           const std::vector<Band> each = embedding(key, first_row, out.n, bands).all_bands();
           const Sums sums = sums_in(gradient, A.d + Residuals::count);
           Residuals loss({optional(b, A.n), {}, 0}, 0, sums.from(A.d));
           A.visit<by_rows>([&](auto rows) {
             add_pass(rows, {values(x, A.d), {}}, loss, sums, bands,
                      [&](Index first, Index count, Prefetcher ahead) {
                        for (const Band& band : each)
                          stream_rows(rows, first, first + count, band, out, ahead);
                      });
           });
         });
  define(
      m, "gather_sjlt",
      [](Rows A, uint64_t key, uint64_t first_row, Index bands, Index rows_of_S, Index band,
         Index top, Input shift, Input rest, Input scale, Input w, bool adds, Output part) {
        require(0 <= band && band < bands && 0 <= top && top < rows_of_S, "there is no such band");
        const Band own = embedding(key, first_row, rows_of_S, bands).band(band);
        const Grid<double> out = grid<double>(part, any, A.d);
        require(out.n <= rows_of_S, "the sketch has fewer rows");
        const View view = view_of(A, shift, rest, scale, w);
        A.visit<by_rows | compressed>([&](auto rows) { gather(rows, view, own, top, adds, out); });
      });
  define(m, "add_srht_block",
         [](Rows A, uint64_t key, Index first_row, Numbers sampled, Index first_panel,
            Index end_panel, Output room, Output SA) {
           const Grid<double> panel = grid<double>(room);
           require(panel.n > 0 && !(panel.n & (panel.n - 1)) && panel.d > 0 &&
                       panel.d % Line::size == 0 && (panel.stride == panel.d || panel.n == 1),
                   "a panel must be a power of two rows of whole lines");
           require(first_row >= 0 && first_row % panel.n + A.n <= panel.n,
                   "the rows span two blocks");
           require(first_panel >= 0 && end_panel <= (A.d + panel.d - 1) / panel.d,
                   "there is no such panel");
           const HadamardBlock block{
               key,       first_row, span<const int64_t>(sampled),         first_panel,
               end_panel, panel,     grid<double>(SA, sampled.size(), A.d)};
           A.visit<by_rows | compressed>([&](auto rows) { add_block(rows, block); });
         });
  define(m, "write_gaussian", [](uint64_t key, uint64_t column, uint64_t tile, Output array) {
    const Grid<double> out = grid<double>(array);
    for (Index i = 0; i < out.n; i++)
      for (Index t = 0; t < out.d / gaussian_tile; t++)
        draw_tile(key, column + i, tile + t, out.row(i) + t * gaussian_tile);
  });
  define(m, "add_gaussian_tile",
         [](Rows A, Inputs more, uint64_t key, uint64_t first_row, uint64_t tile, Output out) {
           const auto B = grid<const double>(more, A.n);
           const auto sums = grid<double>(out, A.d + B.d, gaussian_tile);
           A.visit<compressed>(
               [&](auto rows) { add_gaussian_tile(rows, B, key, first_row, tile, sums); });
         });
}

Subproblem subproblem(Inputs given, double budget = INFINITY, bool spend_all = false) {
  const auto v = grid<const double>(given, 6);
  return {v.d, v.row(0), v.row(1), v.row(2), v.row(3), v.row(4), v.row(5), budget, spend_all};
}

int64_t* order_of(Output array, Index d) { return places(span<int64_t>(array, d), d).data; }

void define_factors(nb::module_& m) {
  define(m, "write_symmetric_product", [](Inputs matrix, Input given, Output product) {
    const Values p = values(given);
    const auto H = grid<const double>(matrix, p.size, p.size);
    double* out = output(product, p.size);
    std::fill_n(out, p.size, 0.0);
    for (Index i = 0; i < p.size; i++)
      if (p[i] != 0) axpy(p.size, p[i], H.row(i), out);
  });
  define(m, "write_permuted", [](Inputs matrix, Numbers given, Output to) {
    const auto order = places(span<const int64_t>(given), given.size());
    const auto H = grid<const double>(matrix, order.size, order.size);
    const Grid<double> out = square(to, order.size);
    for (Index i = 0; i < H.n; i++)
      for (Index j = i; j < H.n; j++) out.at(i, j) = H.at(order[i], order[j]);
  });
  define(m, "write_factor_products", [](Inputs factor, Input p, Output Rp, Output Hp) {
    const Index d = p.size();
    write_products(grid<const double>(factor, d, d), p.data(), output(Rp, d), output(Hp, d));
  });
  define(m, "add_outer", [](Output factor, Input u, Input v) {
    const Grid<double> R = square(factor);
    add_outer(R, values(u, R.d).data, values(v, R.d).data);
  });
}

void define_solvers(nb::module_& m) {
  define(m, "coordinate_descent", [](Inputs given, Inputs H, Output p, Output descent) {
    const Subproblem problem = subproblem(given);
    const Index d = problem.d;
    coordinate_descent(problem, grid<const double>(H, d, d), output(p, d), output(descent, d));
  });
  define(m, "pivot",
         [](Inputs given, double budget, bool spend_all, Output R, Output order, Output p) {
           const Subproblem problem = subproblem(given, budget, spend_all);
           const Index d = problem.d;
           return ActiveSet(problem, square(R, d), order_of(order, d), output(p, d))
               .solve(problem.is_budgeted() ? 0 : 1);
         });
  define(m, "follow",
         [](Inputs given, Output R, Output order, Output p, Input damping, Input multipliers,
            Output out) {
           const Subproblem problem = subproblem(given);
           const Index d = problem.d;
           return follow(problem, square(R, d), order_of(order, d), output(p, d),
                         values(damping, d).data, values(multipliers),
                         grid<double>(out, multipliers.size(), d));
         });
}

// The rows of M are columns of A.
template <class Kernel>
void in_lanes(Rows M, Index lanes, Kernel kernel) {
  M.visit<compressed>([&](auto rows) { lanes == 1 ? kernel(rows, 0.0) : kernel(rows, Line{}); });
}

void define_lane_sweeps(nb::module_& m) {
  static auto by_row = [](Rows M, Inputs array) {
    const auto view = grid<const double>(array, M.d);
    require(view.d == 1 || view.d % Line::size == 0, "the lanes are not one, or whole lines");
    return view;
  };
  define(m, "write_lane_sums", [](Rows M, Inputs given, Output sums, Output squares) {
    const auto weights = by_row(M, given);
    in_lanes(M, weights.d, [&](auto columns, auto zero) {
      write_lane_sums(zero, columns, weights, grid<double>(sums, M.n, weights.d),
                      grid<double>(squares, squares.size() ? M.n : 0, weights.d));
    });
  });
  define(m, "add_lane_fits", [](Rows M, Inputs given, Inputs P, Output out) {
    const auto curvatures = by_row(M, given);
    in_lanes(M, curvatures.d, [&](auto columns, auto zero) {
      add_lane_fits(zero, columns, curvatures, grid<const double>(P, M.n, curvatures.d),
                    grid<double>(out, M.d, curvatures.d));
    });
  });
  define(m, "sweep_lanes",
         [](Rows M, Inputs given, InputOf<double, 3> table, Inputs X, Output Z, Output fits,
            Output moved) {
           const auto curvatures = by_row(M, given);
           const Index lanes = curvatures.d;
           require(Index(table.size()) == M.n * table_rows * lanes,
                   "the table has the wrong shape");
           in_lanes(M, lanes, [&](auto columns, auto zero) {
             sweep_lanes(zero, columns, curvatures, table.data(), grid<const double>(X, M.n, lanes),
                         grid<double>(Z, M.n, lanes), grid<double>(fits, M.d, lanes),
                         output(moved, lanes));
           });
         });
  define(m, "conjugate_step",
         [](Rows M, Inputs given, InputOf<double, 3> table, Inputs preconditioner, Output Z,
            Output residual, Output direction, Output product, Output sizes, Output gains) {
           const auto curvatures = by_row(M, given);
           const Index lanes = curvatures.d;
           require(Index(table.size()) == M.n * table_rows * lanes,
                   "the table has the wrong shape");
           auto by_column = [&](Output array) { return grid<double>(array, M.n, lanes); };
           const Conjugates vectors{grid<const double>(preconditioner, M.n, lanes),
                                    by_column(Z),
                                    by_column(residual),
                                    by_column(direction),
                                    by_column(product),
                                    output(sizes, lanes)};
           in_lanes(M, lanes, [&](auto columns, auto zero) {
             conjugate_step(zero, columns, curvatures, table.data(), vectors, output(gains, lanes));
           });
         });
}

nb::list usable_levels() {
  nb::list levels;
  levels.append("portable");
#ifdef HAS_X86_LEVELS
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return levels;
  levels.append("avx2");
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512vl"))
    levels.append("avx512");
#endif
  return levels;
}

}  // namespace LEVEL

#define MODULE_NAMED(name) NB_MODULE(name, module)

MODULE_NAMED(LEVEL) {
  using namespace LEVEL;
  module.def("usable_levels", usable_levels);
  nb::class_<Storage>(module, "Storage")
      .def_static("dense", &Storage::dense)
      .def_static("columns", &Storage::columns)
      .def_static("sparse", &Storage::sparse)
      .def("rows", &Storage::rows);
  define_copies(module);
  define_passes(module);
  define_grams(module);
  define_sketches(module);
  define_factors(module);
  define_solvers(module);
  define_lane_sweeps(module);
}
