// Forward-mode derivatives in K variables, of doubles or of packs. K = 0 gives the value alone.
//
// The compiler chooses what to inline here. Forcing it adds half to the time of a build.
#pragma once

#include <array>

#include "tangent.h"

#define SLOPES _Pragma("GCC unroll 8") for (int i = 0; i < K; ++i)

template <class T, int K>
struct Dual {
  using Real = T;
  static constexpr int kSlopes = K;

  T v;
  std::array<T, K> d;

  static inline Dual constant(const T& value) {
    Dual out;
    out.v = value;
    SLOPES out.d[i] = T(0);
    return out;
  }

  // f(x), from its value and its derivative.
  inline Dual through(const T& value, const T& slope) const {
    Dual out;
    out.v = value;
    SLOPES out.d[i] = d[i] * slope;
    return out;
  }

  friend inline Dual operator+(Dual a, const Dual& b) {
    a.v += b.v;
    SLOPES a.d[i] += b.d[i];
    return a;
  }
  friend inline Dual operator*(Dual a, const Dual& b) {
    SLOPES a.d[i] = a.d[i] * b.v + a.v * b.d[i];
    a.v = a.v * b.v;
    return a;
  }
  friend inline Dual operator+(Dual a, const T& b) { return a.v += b, a; }
  friend inline Dual operator+(const T& a, const Dual& b) { return b + a; }
  friend inline Dual operator*(const Dual& a, const T& b) { return a.through(a.v * b, b); }
  friend inline Dual operator*(const T& a, const Dual& b) { return b * a; }
  friend inline Dual operator-(const Dual& a) { return a * T(-1); }
  friend inline Dual operator-(const Dual& a, const Dual& b) { return a + -b; }
  friend inline Dual operator-(const Dual& a, const T& b) { return a + -b; }
  friend inline Dual operator-(const T& a, const Dual& b) { return a + -b; }
  friend inline Dual operator/(const T& a, const Dual& b) {
    const T inverse = 1 / b.v, value = a * inverse;
    return b.through(value, -value * inverse);
  }
  friend inline Dual operator/(const Dual& a, const Dual& b) { return a * (T(1) / b); }

  friend inline Dual exp(const Dual& x) {
    const T value = exp(x.v);
    return x.through(value, value);
  }
  friend inline Dual sqrt(const Dual& x) {
    const T value = sqrt(x.v);
    return x.through(value, 0.5 / value);
  }
  friend inline Dual log(const Dual& x) { return x.through(log(x.v), 1 / x.v); }
  friend inline Dual log1p(const Dual& x) { return x.through(log1p(x.v), 1 / (1 + x.v)); }
  friend inline Dual softplus(const Dual& x) {
    const auto negative = x.v < T(0);
    const T small = exp(choose(negative, x.v, -x.v));
    return x.through(choose(negative, T(0), x.v) + log1p(small),
                     choose(negative, small, T(1)) / (1 + small));
  }
  friend inline Dual at_most(const Dual& x, const T& top) {
    const auto above = top < x.v;
    return x.through(choose(above, top, x.v), choose(above, T(0), T(1)));
  }
  friend inline Dual at_least(const Dual& x, const T& bottom) { return -at_most(-x, -bottom); }
};

template <int K>
using Number = Dual<double, K>;

template <int K>
using Numbers = Dual<Pack, K>;

// A number like `N` at each point of a pack.
template <class N>
using Wide = Dual<Like<typename N::Real, Pack>, N::kSlopes>;

// One number at every point.
template <class Real, int K>
inline Wide<Dual<Real, K>> spread(const Dual<Real, K>& x) {
  Wide<Dual<Real, K>> out;
  out.v = x.v;
  SLOPES out.d[i] = x.d[i];
  return out;
}

// (exp(x) - 1 - x) / x**2, which is smooth through zero.
template <class T, int K>
inline Dual<T, K> exp_remainder(const Dual<T, K>& x) {
  static constexpr float kSlopes[] = {1. / 6,    2. / 24,    3. / 120,    4. / 720,
                                      5. / 5040, 6. / 40320, 7. / 362880, 8. / 3628800};
  const Mask near = magnitude(plain(x.v)) < 1;
  const T inverse = 1 / x.v, far = (exp(at_most(x.v, 80)) - 1 - x.v) * inverse * inverse;
  return x.through(choose(near, polynomial<10>(kInverseFactorials + 2, x.v), far),
                   choose(near, polynomial<8>(kSlopes, x.v), far + (1 - 2 * far) * inverse));
}

// (exp(x) - 1) / x.
template <class T, int K>
inline Dual<T, K> expm1_ratio(const Dual<T, K>& x) {
  return 1 + x * exp_remainder(x);
}
