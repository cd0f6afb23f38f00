// CountSketch and SJLT. The m rows of S are cut into bands, and each row of A is added with a
// random sign to one random row of each band: its *bucket*.
#pragma once

#include <vector>

#include "copies.h"
#include "stream.h"

namespace LEVEL {

// One band of S, for the rows of A from `first_row` on.
struct Band {
  uint64_t key, first_row, bands, number;
  Index top, size;
  double weight;

  uint64_t bits(Index i) const { return draw(key, (first_row + i) * bands + number); }
  Index bucket(uint64_t own) const { return top + Index((own >> 32) * uint64_t(size) >> 32); }
};

struct Embedding {
  uint64_t key, first_row;
  Index m, bands;

  Band band(Index k) const {
    const Index top = k * m / bands, size = (k + 1) * m / bands - top;
    return {key, first_row, uint64_t(bands), uint64_t(k), top, size, 1 / std::sqrt(double(bands))};
  }

  std::vector<Band> all_bands() const {
    std::vector<Band> each;
    for (Index k = 0; k < bands; k++) each.push_back(band(k));
    return each;
  }
};

// Streaming: the rows of A are read in order, and SA should fit a cache.

// It is quickest if `out` is padded to whole lines.
template <class T>
INLINE void stream_rows(DenseRows<T> A, Index lo, Index hi, const Band band, Grid<double> out,
                        Prefetcher& ahead) {
  const bool is_padded = out.d >= round_up(A.d, Line::size);
  for (Index i = lo; i < hi; i++) {
    const uint64_t bits = band.bits(i);
    const double factor = with_sign(band.weight, bits);
    const T* row = A.row(i);
    double* sums = out.row(band.bucket(bits));
    if (!is_padded) {
      SHORT_LOOP for (Index j = 0; j < A.d; j++) sums[j] += factor * row[j];
      continue;
    }
    along(A.d, [&](Index j, auto read) INLINED {
      ahead.advance(1);
      add_to(sums + j, factor * read(row + j));
    });
  }
}

template <class T, class I>
INLINE void add_row(const SparseRows<T, I>& A, Index begin, Index end, double factor, double* out) {
  SHORT_LOOP for (Index k = begin; k < end; k++) add_product(out, A.column(k), factor, A.values[k]);
}

template <class T>
KERNEL void stream(DenseRows<T> A, Embedding S, Grid<double> out) {
  const std::vector<Band> bands = S.all_bands();
  const Index height = std::max<Index>(1, 1024 / A.d), row_bytes = A.stride * sizeof(T);
  const Index reads = round_up(A.d, Line::size) / Line::size * S.bands;
  const Index pace = (A.d * sizeof(T) + reads - 1) / reads;
  for (Index lo = 0; lo < A.n; lo += height) {
    Prefetcher ahead{A.row(lo), 2 * height * row_bytes, pace};
    for (const Band& band : bands) stream_rows(A, lo, std::min(lo + height, A.n), band, out, ahead);
  }
}

template <class T, class I>
KERNEL void stream(const SparseRows<T, I> A, Embedding S, Grid<double> out) {
  constexpr Index height = 64;  // Made apart from the loops over rows, the draws overlap.
  const std::vector<Band> bands = S.all_bands();
  for (Index first = 0; first < A.n; first += height) {
    const Index count = std::min(height, A.n - first);
    for (const Band& band : bands) {
      uint64_t bits[height];
      for (Index r = 0; r < count; r++) bits[r] = band.bits(first + r);
      for (Index r = 0; r < count; r++) {
        auto [begin, end] = A.extent(first + r);
        add_row(A, begin, end, with_sign(band.weight, bits[r]), out.row(band.bucket(bits[r])));
      }
    }
  }
}

// Gathering: each bucket from `top` on is written once, from the rows of A that go there.

// Those rows, by a counting sort. Bucket k has entries[starts[k] : starts[k + 1]].
template <class Entry>
struct Buckets {
  static constexpr Index spare = 32;  // entries after the last, so that a loop can look ahead
  Buffer<Index> starts;
  Buffer<Entry> entries;

  template <class Describe>
  Buckets(Index n, const Band band, Index top, Index count, Describe entry_of)
      : starts(count + 3), entries(0) {
    // Rows that go elsewhere are put in one more bucket, which has a single slot. A branch on that
    // would be mispredicted half the time.
    auto bucket_of = [&](uint64_t bits) {
      return std::min<size_t>(band.bucket(bits) - top, count);
    };
    // Bucket k is counted in starts[k + 2]. After the running sum, starts[k + 1] is its next free
    // slot, and once it is full that is where bucket k + 1 starts.
    for (Index i = 0; i < n; i++) starts[bucket_of(band.bits(i)) + 2]++;
    for (Index k = 1; k < count + 2; k++) starts[k] += starts[k - 1];
    const Index found = starts[count + 1];
    entries = Buffer<Entry>::uninitialised(found + spare);
    for (Index i = 0; i < n; i++) {
      const uint64_t bits = band.bits(i);
      const Index bucket = bucket_of(bits);
      entries[starts[bucket + 1]] = entry_of(i, bits & 1);
      starts[bucket + 1] += bucket < count;
    }
    std::fill_n(&entries[found], spare, Entry{});
  }
};

template <class T>
KERNEL void gather(DenseRows<T> A, View view, Band band, Index top, bool adds, Grid<double> out) {
  const Buckets<Index> buckets(A.n, band, top, out.n, [](Index i, int odd) { return 2 * i + odd; });
  const Buffer<> shift(A.d, view.shift), rest(A.d, view.rest), sums(A.d), inverses(A.d);
  for (Index j = 0; j < A.d; j++) inverses[j] = 1 / view.scale.value_or(j, 1);
  for (Index bucket = 0; bucket < out.n; bucket++) {
    std::fill_n(sums.data(), round_up(A.d, Line::size), 0.0);
    double factors = 0;
    for (Index c = buckets.starts[bucket]; c < buckets.starts[bucket + 1]; c++) {
      const Index entry = buckets.entries[c];
      const T *row = A.row(entry / 2), *upcoming = A.row(buckets.entries[c + 2] / 2);
      const double root = view.weights.size ? std::sqrt(view.weights[entry / 2]) : 1;
      const double factor = with_sign(band.weight * root, entry);
      factors += factor;
      along(A.d, [&](Index j, auto read) INLINED {
        prefetch(upcoming + j);
        add_to(&sums[j], factor * (read(row + j) - Line::at(&shift[j])));
      });
    }
    double* row = out.row(bucket);
    for (Index j = 0; j < A.d; j++)
      row[j] = (adds ? row[j] : 0) + (sums[j] - factors * rest[j]) * inverses[j];
  }
}

// Sparse rows are taken as they are stored. An entry says where its row is, to spare a fetch.
template <class T, class I>
KERNEL void gather(const SparseRows<T, I> A, View, Band band, Index top, bool adds,
                   Grid<double> out) {
  struct Entry {
    Index begin, length_and_sign;
  };
  const Buckets<Entry> buckets(A.n, band, top, out.n, [&](Index i, int odd) {
    auto [begin, end] = A.extent(i);
    return Entry{begin, 2 * (end - begin) + odd};
  });
  const bool is_past_caches = !adds && out.n * A.d > 1 << 20;
  const Buffer<> scratch(A.d);
  const Entry* const entries = buckets.entries.data();
  for (Index bucket = 0; bucket < out.n; bucket++) {
    double* row = is_past_caches ? scratch.data() : out.row(bucket);
    if (!adds && !is_past_caches) std::fill_n(row, A.d, 0.0);
    for (Index c = buckets.starts[bucket], last = buckets.starts[bucket + 1]; c < last; c++) {
      const Entry own = entries[c], next = entries[c + 16];
      const Index length = next.length_and_sign >> 1;
      prefetch(A.indices + next.begin), prefetch(A.indices + next.begin + length);
      prefetch(A.values + next.begin), prefetch(A.values + next.begin + length / 2);
      prefetch(A.values + next.begin + length);
      const double factor = with_sign(band.weight, own.length_and_sign);
      add_row(A, own.begin, own.begin + (own.length_and_sign >> 1), factor, row);
    }
    if (is_past_caches) flush_to(out.row(bucket), row, A.d);
  }
  finish_flushing();
}

}  // namespace LEVEL
