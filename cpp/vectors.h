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

#define KERNEL [[gnu::noinline]]  // Inlined into its binding, a loop would be short of registers.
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
#elif defined(__aarch64__)
  asm("" : "+w"(value));
#else
  asm("" : "+m"(value));
#endif
  return value;
}

// base[j] += a · b, as one load, multiply and store. Left to itself, GCC adds an address and a
// copy.
INLINE void add_product(double* base, Index j, double a, double b) {
  Index same = j;
  asm("" : "+r"(same));
  base[same] = rounded(base[j]) + a * b;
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

// Lane by lane, where either side may be a number. Each step is taken for all the parts in turn,
// which gives the processor independent chains to overlap.
INLINE Vector part_of(const Line& line, int k) { return line.part[k]; }
INLINE Vector part_of(double number, int) { return splat(number); }

template <class... Operands>
using IfAnyLine = std::enable_if_t<(std::is_same_v<Operands, Line> || ...), Line>;

#define LANE_BY_LANE(name, formula)                       \
  template <class A, class B>                             \
  INLINE IfAnyLine<A, B> name(A left, B right) {          \
    return Line::of([&](int k) INLINED {                  \
      Vector a = part_of(left, k), b = part_of(right, k); \
      return formula;                                     \
    });                                                   \
  }
LANE_BY_LANE(operator+, a + b)
LANE_BY_LANE(operator-, a - b)
LANE_BY_LANE(operator*, a* b)
LANE_BY_LANE(operator/, a / b)
LANE_BY_LANE(larger, a > b ? a : b)
LANE_BY_LANE(smaller, a < b ? a : b)

template <class Function>
INLINE Line mapped(Line x, Function function) {
  return Line::of([&](int k) INLINED { return Vector(function(x.part[k])); });
}

template <class A, class B>
INLINE Line if_positive(Line x, A then, B otherwise) {
  return Line::of([&](int k)
                      INLINED { return x.part[k] > 0 ? part_of(then, k) : part_of(otherwise, k); });
}

INLINE Line filled(double number) {
  return Line::of([&](int) INLINED { return splat(number); });
}
INLINE Line operator-(Line x) {
  return mapped(x, [](Vector v) INLINED { return -v; });
}
INLINE Line absolute(Line x) {
  return mapped(x, [](Vector v) INLINED { return Words(v) & (~uint64_t(0) >> 1); });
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

// Four totals at once, which share their shuffles.
INLINE void store_totals(double* to, const Line (&lines)[4]) {
#if VECTOR_BYTES == 32
  Vector v[4];
  for (int k = 0; k < 4; k++) v[k] = lines[k].part[0] + lines[k].part[1];
  Vector first = _mm256_hadd_pd(v[0], v[1]), second = _mm256_hadd_pd(v[2], v[3]);
  store(to, _mm256_permute2f128_pd(first, second, 0x21) + _mm256_blend_pd(first, second, 0xc));
#else
  for (int k = 0; k < 4; k++) to[k] = total(lines[k]);
#endif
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

// Moves values to memory that no cache need hold, which spares reading it, and leaves zeros.
INLINE void flush_to(double* to, double* from, Index count) {
  Index j = 0;
#if VECTOR_BYTES > 16
  for (; j < count && uintptr_t(to + j) % 32; j++) to[j] = from[j], from[j] = 0;
  for (; j + 4 <= count; j += 4) {
    _mm256_stream_pd(to + j, _mm256_loadu_pd(from + j));
    _mm256_storeu_pd(from + j, _mm256_setzero_pd());
  }
#endif
  for (; j < count; j++) to[j] = from[j], from[j] = 0;
}

// Other threads may read what was flushed only after this.
INLINE void finish_flushing() {
#if VECTOR_BYTES > 16
  _mm_sfence();
#endif
}

// Prefetches a stream of bytes at a steady pace, while a loop works on the ones before them.
struct Prefetcher {
  const void* base;
  Index ahead, pace;  // in bytes: how far it has got, and how far each step takes it

  template <int lines = 1>
  INLINE void advance(Index steps) {
    for (int k = 0; k < lines; k++) prefetch(base, ahead + k * cache_line);
    ahead += steps * pace;
  }
};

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
