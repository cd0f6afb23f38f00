// The processor's vectors. This is the only file that differs between instruction sets.
#pragma once

#include <cstring>
#include <memory>
#include <new>

#include "arrays.h"

#if defined(__AVX512F__)
#include <immintrin.h>
#define VECTOR_BYTES 64
#elif defined(__AVX2__)
#include <immintrin.h>
#define VECTOR_BYTES 32
#else
#define VECTOR_BYTES 16
#endif

#define INLINE [[gnu::always_inline]] inline
#define INLINED __attribute__((always_inline))  // the same for a lambda
// For a loop over a sparse row. Unrolled, it would mispredict three branches where it now has one.
#define SHORT_LOOP _Pragma("GCC unroll 1")

namespace LEVEL {

typedef double Vector __attribute__((vector_size(VECTOR_BYTES)));
typedef uint64_t Words __attribute__((vector_size(VECTOR_BYTES)));
typedef float Floats __attribute__((vector_size(VECTOR_BYTES)));
typedef float HalfFloats __attribute__((vector_size(VECTOR_BYTES / 2)));

constexpr int vector_size = VECTOR_BYTES / sizeof(double);
constexpr int cache_line = 64;

template <class V>
INLINE V load_as(const void* from) {
  V value;
  std::memcpy(&value, from, sizeof value);
  return value;
}

INLINE Vector splat(double value) { return value - Vector{}; }
INLINE Vector load(const double* from) { return load_as<Vector>(from); }
INLINE void store(double* to, Vector value) { std::memcpy(to, &value, sizeof value); }

INLINE void store(float* to, Vector value) {
  HalfFloats rounded = __builtin_convertvector(value, HalfFloats);
  std::memcpy(to, &rounded, sizeof rounded);
}

// `load_first` reads only the first `count` values, and gives zeros for the rest.
#if defined(__AVX512F__)
INLINE __mmask8 first_lanes(Index count) { return (1u << std::clamp<Index>(count, 0, 8)) - 1; }
INLINE Vector widened(HalfFloats value) { return _mm512_maskz_cvtps_pd(0xff, value); }
INLINE Vector square_root(Vector value) { return _mm512_maskz_sqrt_pd(0xff, value); }
INLINE Vector load_first(const double* from, Index count) {
  return _mm512_maskz_loadu_pd(first_lanes(count), from);
}
INLINE Vector load_first(const float* from, Index count) {
  return widened(_mm256_maskz_loadu_ps(first_lanes(count), from));
}
#elif defined(__AVX2__)
INLINE Vector widened(HalfFloats value) { return _mm256_cvtps_pd(value); }
INLINE Vector square_root(Vector value) { return _mm256_sqrt_pd(value); }
INLINE Vector load_first(const double* from, Index count) {
  __m256i places = _mm256_setr_epi64x(0, 1, 2, 3);
  return _mm256_maskload_pd(from, _mm256_cmpgt_epi64(_mm256_set1_epi64x(count), places));
}
INLINE Vector load_first(const float* from, Index count) {
  __m128i places = _mm_setr_epi32(0, 1, 2, 3);
  return widened(_mm_maskload_ps(from, _mm_cmpgt_epi32(_mm_set1_epi32(int(count)), places)));
}
#else
INLINE Vector widened(HalfFloats value) { return __builtin_convertvector(value, Vector); }
INLINE Vector square_root(Vector value) {
  for (int k = 0; k < vector_size; k++) value[k] = __builtin_sqrt(value[k]);
  return value;
}
template <class T>
INLINE Vector load_first(const T* from, Index count) {
  Vector value = {};
  for (int k = 0; k < vector_size; k++) value[k] = k < count ? from[k] : 0;
  return value;
}
#endif

INLINE Vector load(const float* from) { return widened(load_as<HalfFloats>(from)); }

INLINE double total(Vector value) {
  double sums[vector_size];
  store(sums, value);
  for (int half = vector_size / 2; half; half /= 2)
    for (int k = 0; k < half; k++) sums[k] += sums[k + half];
  return sums[0];
}

// The value, rounded now: the product that made it will not be fused into a later sum.
template <class V>
INLINE V rounded(V value) {
#if defined(__x86_64__)
  asm("" : "+v"(value));
#else
  asm("" : "+m"(value));
#endif
  return value;
}

// Eight doubles, which is a cache line, in as many vectors as that takes.
struct Line {
  static constexpr int size = 8, parts = size / vector_size;
  Vector part[parts];

  template <class Make>
  INLINE static Line of(Make make) {
    Line line;
    for (int k = 0; k < parts; k++) line.part[k] = make(k);
    return line;
  }
  template <class T>
  INLINE static Line at(const T* from) {
    return of([&](int k) INLINED { return load(from + k * vector_size); });
  }
  template <class T>
  INLINE static Line first(const T* from, Index count) {
    return of([&](int k)
                  INLINED { return load_first(from + k * vector_size, count - k * vector_size); });
  }
};

INLINE Line operator+(Line a, Line b) {
  return Line::of([&](int k) INLINED { return a.part[k] + b.part[k]; });
}
INLINE Line operator-(Line a, Line b) {
  return Line::of([&](int k) INLINED { return a.part[k] - b.part[k]; });
}
INLINE Line operator*(Line a, Line b) {
  return Line::of([&](int k) INLINED { return a.part[k] * b.part[k]; });
}
INLINE Line operator-(Line a, double b) {
  return Line::of([&](int k) INLINED { return a.part[k] - b; });
}
INLINE Line operator*(double a, Line b) {
  return Line::of([&](int k) INLINED { return a * b.part[k]; });
}
INLINE void operator+=(Line& a, Line b) { a = a + b; }

INLINE void store(double* to, Line line) {
  for (int k = 0; k < Line::parts; k++) store(to + k * vector_size, line.part[k]);
}
INLINE void add_to(double* to, Line line) { store(to, Line::at(to) + line); }

INLINE double total(Line line) {
  Vector sum = line.part[0];
  for (int k = 1; k < Line::parts; k++) sum += line.part[k];
  return total(sum);
}

// Calls visit(j, read) for each line of `size` values. read(pointer) loads a line, of which
// whatever lies past the end is zero.
template <class Visit>
INLINE void along(Index size, Visit visit) {
  Index j = 0;
  for (; j + Line::size <= size; j += Line::size)
    visit(j, [](auto* from) INLINED { return Line::at(from); });
  if (Index left = size - j) visit(j, [=](auto* from) INLINED { return Line::first(from, left); });
}

// Asks for a line that will be read soon. The address need not be within any array.
INLINE void prefetch(const void* base, Index bytes = 0) {
  __builtin_prefetch(reinterpret_cast<const void*>(uintptr_t(base) + bytes), 0, 2);
}

// Zeros that start on a cache line, with room for a whole number of lines.
template <class T = double>
class Buffer {
 public:
  explicit Buffer(Index size) : Buffer(size, nullptr) {
    std::fill_n(data(), round_up(size, Line::size), T{});
  }
  // The first values are copied in.
  Buffer(Index size, Span<const T> first) : Buffer(size) {
    std::copy_n(first.data, first.size, data());
  }
  static Buffer uninitialised(Index size) { return Buffer(size, nullptr); }

  T* data() const { return values_.get(); }
  T& operator[](Index i) const { return data()[i]; }

 private:
  static constexpr std::align_val_t alignment{cache_line};
  struct Free {
    void operator()(T* values) const { ::operator delete(values, alignment); }
  };
  Buffer(Index size, std::nullptr_t)
      : values_(
            static_cast<T*>(::operator new(round_up(size, Line::size) * sizeof(T), alignment))) {}

  std::unique_ptr<T, Free> values_;
};

}  // namespace LEVEL
