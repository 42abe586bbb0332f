// A number with its derivative along one direction. The code of a gradient, run on these in place
// of plain numbers, also gives the Hessian times that direction.
#pragma once

#include <type_traits>

#include "pack.h"

template <class T>
struct Tangent {
  T v, t;

  Tangent() = default;
  INLINE Tangent(const T& value, const T& slope) : v(value), t(slope) {}
  template <class Constant, class = std::enable_if_t<std::is_convertible_v<Constant, T>>>
  INLINE Tangent(const Constant& value) : v(value), t(0) {}
  template <class Other, class = std::enable_if_t<std::is_convertible_v<Other, T>>>
  INLINE Tangent(const Tangent<Other>& other) : v(other.v), t(other.t) {}

  INLINE Tangent operator-() const { return {-v, -t}; }
  INLINE Tangent& operator+=(const Tangent& other) { return *this = *this + other; }
  INLINE Tangent& operator-=(const Tangent& other) { return *this = *this - other; }
  INLINE Tangent& operator*=(const Tangent& other) { return *this = *this * other; }

  friend INLINE Tangent operator+(const Tangent& a, const Tangent& b) {
    return {a.v + b.v, a.t + b.t};
  }
  friend INLINE Tangent operator-(const Tangent& a, const Tangent& b) {
    return {a.v - b.v, a.t - b.t};
  }
  friend INLINE Tangent operator*(const Tangent& a, const Tangent& b) {
    return {a.v * b.v, a.t * b.v + a.v * b.t};
  }
  friend INLINE Tangent operator/(const Tangent& a, const Tangent& b) {
    const T inverse = 1 / b.v, value = a.v * inverse;
    return {value, (a.t - value * b.t) * inverse};
  }
  friend INLINE auto operator<(const Tangent& a, const Tangent& b) { return a.v < b.v; }

  using Condition = decltype(v < v);
  friend INLINE Tangent choose(const Condition& first, const Tangent& a, const Tangent& b) {
    return {choose(first, a.v, b.v), choose(first, a.t, b.t)};
  }
};

template <class T>
INLINE Tangent<T> exp(const Tangent<T>& x) {
  const T value = exp(x.v);
  return {value, value * x.t};
}

template <class T>
INLINE Tangent<T> sqrt(const Tangent<T>& x) {
  const T value = sqrt(x.v);
  return {value, 0.5 * x.t / value};
}

template <class T>
INLINE Tangent<T> log(const Tangent<T>& x) {
  return {log(x.v), x.t / x.v};
}

template <class T>
INLINE Tangent<T> log1p(const Tangent<T>& x) {
  return {log1p(x.v), x.t / (1 + x.v)};
}

INLINE Tangent<Pack> at_most(const Tangent<Pack>& x, float top) { return choose(top < x, top, x); }

// The sum over all points.
INLINE float total(const Pack& x) { return total(folded(x)); }
INLINE Tangent<float> total(const Tangent<Pack>& x) { return {total(x.v), total(x.t)}; }

// The value alone, of a number with or without a tangent.
template <class T>
INLINE const T& plain(const T& x) {
  return x;
}

template <class T>
INLINE const T& plain(const Tangent<T>& x) {
  return x.v;
}

template <class Real>
constexpr bool kHasTangent = std::is_same_v<Real, Tangent<double>>;

// A `T`, with a tangent if `Real` has one.
template <class Real, class T>
using Like = std::conditional_t<kHasTangent<Real>, Tangent<T>, T>;
