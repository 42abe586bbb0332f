// Float32 numbers at many lattice points, and the elementary functions on them.
#pragma once

#include <cmath>
#include <cstdint>

#if defined(__AVX2__)
#include <immintrin.h>
#endif

#define INLINE inline __attribute__((always_inline))
#define EACH _Pragma("GCC unroll 4") for (int k = 0; k < kVectors; ++k)

#if defined(__AVX512F__)
constexpr int kBytes = 64;
#elif defined(__AVX2__)
constexpr int kBytes = 32;
#else
constexpr int kBytes = 16;
#endif

typedef float Floats __attribute__((vector_size(kBytes)));
typedef int32_t Ints __attribute__((vector_size(kBytes)));
typedef uint32_t Bits __attribute__((vector_size(kBytes)));

// A draw is one long chain of dependent operations. Four registers side by side hide its latency.
constexpr int kVectors = 4, kLanes = kBytes / 4, kPoints = kVectors * kLanes;

struct Mask {
  Ints v[kVectors];
};

struct Pack {
  Floats v[kVectors];

  Pack() = default;
  INLINE Pack(float x) { EACH v[k] = x - Floats{}; }

#define OPERATOR(Result, op)                                       \
  friend INLINE Result operator op(const Pack& a, const Pack& b) { \
    Result out;                                                    \
    EACH out.v[k] = a.v[k] op b.v[k];                              \
    return out;                                                    \
  }
  OPERATOR(Pack, +)
  OPERATOR(Pack, -)
  OPERATOR(Pack, *)
  OPERATOR(Pack, /)
  OPERATOR(Mask, <)
#undef OPERATOR

  INLINE Pack operator-() const {
    Pack out;
    EACH out.v[k] = -v[k];
    return out;
  }
  INLINE void operator+=(const Pack& other) { *this = *this + other; }
};

template <class T = Pack>
INLINE T load(const float* source) {
  T out;
  __builtin_memcpy(&out, source, sizeof out);
  return out;
}

template <class T>
INLINE void store(float* target, const T& values) {
  __builtin_memcpy(target, &values, sizeof values);
}

INLINE double choose(bool first, double a, double b) { return first ? a : b; }

INLINE Pack choose(const Mask& first, const Pack& a, const Pack& b) {
  Pack out;
  EACH out.v[k] = first.v[k] ? a.v[k] : b.v[k];
  return out;
}

INLINE Pack at_most(const Pack& x, float top) { return choose(top < x, top, x); }

INLINE Pack magnitude(const Pack& x) {
  Pack out;
  EACH out.v[k] = Floats(Ints(x.v[k]) & INT32_MAX);
  return out;
}

// The sum over the registers, and then over the lanes of one.
INLINE Floats folded(const Pack& x) { return (x.v[0] + x.v[1]) + (x.v[2] + x.v[3]); }

INLINE float total(Floats x) {
  typedef float Four __attribute__((vector_size(16)));
  Four parts[kLanes / 4];
  __builtin_memcpy(parts, &x, sizeof x);
  for (int i = 1; i < kLanes / 4; ++i) parts[0] += parts[i];
  return (parts[0][0] + parts[0][2]) + (parts[0][1] + parts[0][3]);
}

INLINE float largest(const Pack& x) {
  Floats top = x.v[0];
  EACH top = top < x.v[k] ? x.v[k] : top;
  float out = top[0];
  for (int i = 1; i < kLanes; ++i) out = out < top[i] ? top[i] : out;
  return out;
}

// Horner's rule, lowest power first, over every `Stride`-th coefficient.
template <int Count, int Stride = 1, class T, class C>
INLINE T polynomial(const C* coefficients, const T& x) {
  T value = x * coefficients[(Count - 1) * Stride] + coefficients[(Count - 2) * Stride];
#pragma GCC unroll 20
  for (int i = Count - 3; i >= 0; --i) value = value * x + coefficients[i * Stride];
  return value;
}

using std::exp;
using std::log;
using std::log1p;
using std::sqrt;

INLINE Pack sqrt(const Pack& x) {
  Pack out;
#if defined(__AVX512F__)
  EACH out.v[k] = _mm512_sqrt_ps(x.v[k]);
#elif defined(__AVX2__)
  EACH out.v[k] = _mm256_sqrt_ps(x.v[k]);
#else
  EACH for (int i = 0; i < kLanes; ++i) out.v[k][i] = std::sqrt(x.v[k][i]);
#endif
  return out;
}

inline constexpr float kInverseFactorials[] = {
    1,        1,         1. / 2,     1. / 6,      1. / 24,      1. / 120,
    1. / 720, 1. / 5040, 1. / 40320, 1. / 362880, 1. / 3628800, 1. / 39916800};

// For x below 88. It is never less than exp(-80), which keeps products clear of subnormals.
INLINE Pack exp(Pack x) {
  constexpr float kRounder = 3 << 22, kHigh = 355. / 512, kLow = M_LN2 - 355. / 512;
  x = choose(x < -80, -80, x);
  const Pack rounded = x * float(M_LOG2E) + kRounder, twos = rounded - kRounder;
  Pack out = polynomial<8>(kInverseFactorials, x - twos * kHigh - twos * kLow);
  EACH out.v[k] *= Floats((Bits(rounded.v[k]) + 127) << 23);
  return out;
}

// For positive normal numbers: twos log 2 + 2 atanh((m - 1) / (m + 1)), with m near one.
INLINE Pack log(const Pack& x) {
  constexpr int32_t kRootHalf = 0x3f3504f3;
  static constexpr float kSeries[] = {2, 2. / 3, 2. / 5, 2. / 7, 2. / 9};
  Pack m, twos;
  EACH {
    const Ints exponent = (Ints(x.v[k]) - kRootHalf) >> 23;
    twos.v[k] = __builtin_convertvector(exponent, Floats);
    m.v[k] = Floats(Bits(x.v[k]) - (Bits(exponent) << 23));
  }
  const Pack s = (m - 1) / (m + 1);
  return twos * float(M_LN2) + s * polynomial<5>(kSeries, s * s);
}

INLINE Pack log1p(const Pack& x) {
  const Pack sum = 1 + x;
  return log(sum) + (x - (sum - 1)) / sum;
}
