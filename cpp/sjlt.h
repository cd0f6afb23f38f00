// CountSketch and SJLT. The m rows of S are cut into bands, and each row of A is added with a
// random sign to one random row of each band: its *bucket*.
#pragma once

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
};

// Streaming: the rows of A are read in order, and SA should fit a cache.

// It is quickest if `out` is padded to whole lines. Rows `ahead` bytes on are prefetched.
template <class T>
INLINE void stream_rows(DenseRows<T> A, Index lo, Index hi, const Band band, Grid<double> out,
                        Index ahead) {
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
      prefetch(row + j, ahead);
      add_to(sums + j, factor * read(row + j));
    });
  }
}

template <class T, class I>
INLINE void add_row(const SparseRows<T, I>& A, Index begin, Index end, double factor, double* out) {
  SHORT_LOOP for (Index k = begin; k < end; k++) out[A.column(k)] += factor * A.values[k];
}

template <class T, class I>
INLINE void stream_rows(const SparseRows<T, I> A, Index lo, Index hi, const Band band,
                        Grid<double> out, Index) {
  constexpr Index height = 64;  // Drawn apart from the loops over rows, the draws overlap.
  for (Index first = lo; first < hi; first += height) {
    const Index count = std::min(height, hi - first);
    uint64_t bits[height];
    for (Index r = 0; r < count; r++) bits[r] = band.bits(first + r);
    for (Index r = 0; r < count; r++) {
      auto [begin, end] = A.extent(first + r);
      add_row(A, begin, end, with_sign(band.weight, bits[r]), out.row(band.bucket(bits[r])));
    }
  }
}

template <class Storage>
void stream(const Storage& A, Embedding S, Grid<double> out) {
  const Index height = is_sparse<Storage> ? 256 : std::max<Index>(1, 2048 / A.d);
  for (Index lo = 0; lo < A.n; lo += height)
    for (Index k = 0; k < S.bands; k++)
      stream_rows(A, lo, std::min(lo + height, A.n), S.band(k), out, k ? 0 : 16384);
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
      : starts(count + 2), entries(0) {
    struct Chosen {
      uint32_t row, place;  // twice the bucket, plus one if the sign is minus
    };
    const auto chosen = Buffer<Chosen>::uninitialised(n + 1);
    Index found = 0;
    for (Index i = 0; i < n; i++) {  // with no branch, which would be mispredicted half the time
      const uint64_t bits = band.bits(i);
      const size_t bucket = band.bucket(bits) - top;
      chosen[found] = {uint32_t(i), uint32_t(2 * bucket + (bits & 1))};
      found += bucket < size_t(count);
    }
    // Bucket k is counted in starts[k + 2]. After the running sum, starts[k + 1] is its next free
    // slot, and once it is full that is where bucket k + 1 starts.
    for (Index c = 0; c < found; c++) starts[chosen[c].place / 2 + 2]++;
    for (Index k = 1; k < count + 2; k++) starts[k] += starts[k - 1];
    entries = Buffer<Entry>::uninitialised(found + spare);
    std::fill_n(&entries[found], spare, Entry{});
    for (Index c = 0; c < found; c++)
      entries[starts[chosen[c].place / 2 + 1]++] = entry_of(chosen[c].row, chosen[c].place & 1);
  }
};

template <class T>
void gather(DenseRows<T> A, View view, Band band, Index top, bool adds, Grid<double> out) {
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
void gather(const SparseRows<T, I> A, View, Band band, Index top, bool adds, Grid<double> out) {
  struct Entry {
    Index begin, length_and_sign;
  };
  const Buckets<Entry> buckets(A.n, band, top, out.n, [&](Index i, int odd) {
    auto [begin, end] = A.extent(i);
    return Entry{begin, 2 * (end - begin) + odd};
  });
  const Entry* const entries = buckets.entries.data();
  for (Index bucket = 0; bucket < out.n; bucket++) {
    double* row = out.row(bucket);
    if (!adds) std::fill_n(row, A.d, 0.0);
    for (Index c = buckets.starts[bucket], last = buckets.starts[bucket + 1]; c < last; c++) {
      const Entry own = entries[c], next = entries[c + 16];
      const Index length = next.length_and_sign >> 1;
      prefetch(A.indices + next.begin), prefetch(A.indices + next.begin + length);
      prefetch(A.values + next.begin), prefetch(A.values + next.begin + length / 2);
      prefetch(A.values + next.begin + length);
      const double factor = with_sign(band.weight, own.length_and_sign);
      add_row(A, own.begin, own.begin + (own.length_and_sign >> 1), factor, row);
    }
  }
}

}  // namespace LEVEL
