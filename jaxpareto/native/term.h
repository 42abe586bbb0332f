// One term's Cholesky factor and conditional law, and their adjoint.
#pragma once

#include <algorithm>
#include <limits>

#include "laws.h"
#include "matrix.h"

enum Role : int8_t { kAbsent, kExact, kCensored };

// A row of the batch, with n slots after the anchor.
template <class Real>
struct Term {
  int n;
  // The group's matrix below its diagonal, row by row; then the slots' latent values and numbers.
  const Real *pairs, *latent, *numbers;
  const int32_t* slots;
  const int8_t* role;
  bool integrated;
};

INLINE int pair_of(int a, int b) {
  const int high = std::max(a, b);
  return high * (high - 1) / 2 + std::min(a, b);
}

// The present slots are numbered from zero here, exact ones first.
template <template <class> class Model, class N>
struct Conditioned {
  using Real = typename N::Real;

  Model<N> law;
  Geometry<N> geometry;
  Given<N> given;
  int absent, exact, censored, size;
  // The transposed factor, and the inverses of its diagonal.
  Matrix<Real> upper;
  std::vector<Real> inverse;
  // The anchor's row. The residuals, which end whitened if exact and otherwise less their mean.
  std::vector<Real> own, residual;
  Real log_determinant;

  explicit Conditioned(int n) : upper(n, n), inverse(n), own(n), residual(n) {}

  // False if the dispersion is not positive definite, or a bound is not finite.
  bool set(const Term<Real>& term) {
    // The roles are sorted. Clang 14 cannot compile std::count over bytes for 512-bit vectors.
    const auto [start, end] = std::equal_range(term.role, term.role + term.n, kExact);
    absent = start - term.role, exact = end - start;
    size = term.n - absent, censored = size - exact;
    N numbers[Model<N>::kNumbers];
    for (int i = 0; i < Model<N>::kNumbers; ++i) numbers[i] = variable(term.numbers[i], 1 + i);
    geometry = law.geometry(numbers);

    const int32_t* site = term.slots + 1 + absent;
    const Real scale = geometry.scale.v, product = geometry.product.v;
    Real top = 0, square = 0, pivots = 1, check = 0;
    for (int i = 0; i < size; ++i) {
      own[i] = term.pairs[pair_of(term.slots[0], site[i])];
      residual[i] = term.latent[absent + i] + geometry.offset.v * own[i];
    }
    for (int i = 0; i < size; ++i) {
      const Real first = own[i], rate = 1 - product * first;
      Real* row = upper[i];
      row[i] = scale * (first + rate * first), top = std::max(top, row[i]);
      for (int k = i + 1; k < size; ++k)
        row[k] = scale * (first + rate * own[k] - term.pairs[pair_of(site[i], site[k])]);
    }
    const double floor = 10 * std::numeric_limits<double>::epsilon() * plain(top);
    if (!upper.factorise(size, floor, inverse.data())) return false;

    log_determinant = 0;
    for (int j = 0; j < exact; ++j) {
      const Real white = residual[j] *= inverse[j];
      for (int i = j + 1; i < size; ++i) residual[i] -= upper[j][i] * white;
      square += white * white, pivots *= upper[j][j];
      if (j % 4 == 3 || j == exact - 1) log_determinant += log(pivots), pivots = 1;
    }
    given = law.given(variable(square, 0), exact, censored, term.integrated);
    for (int i = exact; i < size; ++i) check += residual[i];
    return std::isfinite(plain(check + given.bound.v + given.slope.v));
  }

  static N variable(Real value, int place) {
    N out = N::constant(value);
    if constexpr (N::kSlopes > 0) out.d[place] = 1;
    return out;
  }

  // Of censored slot i: its bound, and what `given.slope` multiplies.
  Real bound(int i) const { return given.bound.v * residual[exact + i]; }

  Real lean(const Term<Real>& term, int i) const {
    if (!term.integrated) return 0;
    return 1 + geometry.by_latent.v * term.latent[absent + exact + i] -
           geometry.by_own * own[exact + i];
  }
};

// The derivatives of a term's value, from those in its region to those in its inputs.
template <class Real>
struct Adjoint {
  // In the factor (not transposed), and in the bounds and slopes of the censored slots.
  Matrix<Real> factor, work;
  std::vector<Real> bound, slope, residual, own;

  explicit Adjoint(int n) : factor(n, n), work(n, n), bound(n), slope(n), residual(n), own(n) {}

  // `sum` has the derivatives in the law's variables so far. The three outputs must be zero.
  template <class State, class N>
  void finish(const Term<Real>& term, State& state, N sum, Real* pairs, Real* latent,
              Real* numbers) {
    const int exact = state.exact, size = state.size;
    const Geometry<N>& geometry = state.geometry;
    Matrix<Real>& upper = state.upper;
    latent += state.absent;
    Real by_bound = 0, by_slope = 0, by_latent = 0, by_offset = 0, by_scale = 0, by_product = 0;
    std::fill_n(own.begin(), size, 0);
    for (int i = exact; i < size; ++i) {
      by_bound += bound[i - exact] * state.residual[i];
      residual[i] = bound[i - exact] * state.given.bound.v;
      if (!term.integrated) continue;
      const Real lean = slope[i - exact] * state.given.slope.v;
      by_slope += slope[i - exact] * state.lean(term, i - exact);
      by_latent += lean * term.latent[state.absent + i];
      latent[i] = lean * geometry.by_latent.v, own[i] = -lean * geometry.by_own;
    }
    sum =
        sum + state.given.log_factor + by_bound * state.given.bound + by_slope * state.given.slope;
    for (int j = exact - 1; j >= 0; --j) {
      Real white = 2 * sum.d[0] * state.residual[j];
      for (int i = j + 1; i < size; ++i) white -= upper[j][i] * residual[i];
      residual[j] = white * state.inverse[j];
      for (int i = j; i < size; ++i) factor[i][j] = -residual[i] * state.residual[j];
      factor[j][j] -= state.inverse[j];
    }

    // With L the factor and P the lower half of L' dL, the dispersion has L'^-1 P L^-1.
    for (int i = 0; i < size; ++i) {
      const Real* row = upper[i];
      factor.reduce(work[i], nullptr, -1, i, size, 0, i + 1, [&](int k) { return row[k]; });
      work[i][i] *= 0.5;
      std::fill(work[i] + i + 1, work[i] + size, 0);
    }
    work.solve(upper, state.inverse.data(), size);
    for (int i = 0; i < size; ++i)
      for (int k = 0; k < size; ++k) factor[i][k] = work[k][i];
    factor.solve(upper, state.inverse.data(), size);

    const int32_t* site = term.slots + 1 + state.absent;
    const Real scale = geometry.scale.v, product = geometry.product.v;
    for (int i = 0; i < size; ++i) {
      Real plain = 2 * factor[i][i], weighted = plain * state.own[i];
      for (int k = 0; k < size; ++k) {
        if (k == i) continue;
        const Real both = factor[i][k] + factor[k][i];
        plain += both, weighted += both * state.own[k];
        if (k > i) continue;
        const int place = pair_of(site[i], site[k]);
        pairs[place] = -scale * both, by_scale -= both * term.pairs[place];
      }
      by_scale += state.own[i] * (plain - product * weighted / 2);
      by_product -= scale * state.own[i] * weighted / 2;
      by_offset += residual[i] * state.own[i], latent[i] += residual[i];
      pairs[pair_of(term.slots[0], site[i])] =
          own[i] + scale * (plain - product * weighted) + residual[i] * geometry.offset.v;
    }
    sum = sum + by_scale * geometry.scale + by_product * geometry.product +
          by_offset * geometry.offset + by_latent * geometry.by_latent;
    for (int i = 1; i < N::kSlopes - 1; ++i) numbers[i - 1] = sum.d[i];
  }
};
