// A term's variable order and proposal: numerics/guide.py, for one-sided bounds.
#pragma once

#include <numeric>

#include "sweep.h"

// Of a standard normal below c: minus its mean, and its variance.
INLINE void moments(double c, double& hazard, double& variance) {
  hazard = c < -30 ? -c - 1 / c + 2 / (c * c * c)
                   : M_SQRT1_2 * M_2_SQRTPI * exp(-c * c / 2) / std::erfc(-c * M_SQRT1_2);
  variance = c < -15 ? 1 / (6 + c * c) : 1 - hazard * (c + hazard);
}

class Planner {
  static constexpr int kSweeps = 10;
  static constexpr double kDamping = 0.6, kStrength = 0.7;

  const int width_;
  int size_;
  // `rows_` ends as the factor in the new order, each row over its diagonal, with `bound_` and
  // `slope_` likewise. `vectors_` holds rows for single uses.
  Matrix<double> rows_, first_, second_, vectors_;
  std::vector<double> bound_, slope_, upper_, precision_, pull_, inverse_;
  std::vector<int> order_;

  // The Genz-Bretz order, from the dispersion in `first_`.
  void prioritise(double drift) {
    Matrix<double>& columns = second_;
    double *variance = vectors_[0], *room = vectors_[1];
    for (int i = 0; i < size_; ++i)
      variance[i] = first_[i][i], room[i] = bound_[i] + drift * slope_[i];
    std::iota(order_.begin(), order_.end(), 0);
    for (int step = 0; step < size_; ++step) {
      const auto deviation = [&](int i) { return sqrt(std::max(variance[i], 1e-300)); };
      int best = step;
      double lowest = INFINITY, hazard, unused;
      for (int i = step; i < size_; ++i)
        if (const double c = room[order_[i]] / deviation(order_[i]); c < lowest)
          lowest = c, best = i;
      std::rotate(&order_[step], &order_[best], &order_[best] + 1);
      const int pick = order_[step];
      columns.reduce(columns[step], first_[pick], 1 / deviation(pick), 0, step, 0, size_,
                     [&](int k) { return columns[k][pick]; });
      moments(lowest, hazard, unused);
      for (int i = 0; i < size_; ++i)
        variance[i] -= columns[step][i] * columns[step][i], room[i] += columns[step][i] * hazard;
    }
    std::copy_n(bound_.begin(), size_, variance), std::copy_n(slope_.begin(), size_, room);
    for (int i = 0; i < size_; ++i) {
      const double inverse = 1 / columns[i][order_[i]];
      for (int j = 0; j < size_; ++j) rows_[i][j] = j > i ? 0 : columns[j][order_[i]] * inverse;
      bound_[i] = variance[order_[i]] * inverse, slope_[i] = room[order_[i]] * inverse;
      upper_[i] = bound_[i] + drift * slope_[i];
    }
  }

  // Expectation propagation, which sets `precision_` and `pull_`. It returns the typical radius.
  double propagate(double df) {
    Matrix<double>& half = second_;
    double *lost = vectors_[0], *moved = vectors_[1], *own = vectors_[2], radius = 1;
    std::fill_n(precision_.begin(), size_, 0), std::fill_n(pull_.begin(), size_, 0);
    for (int sweep = 0; sweep < kSweeps; ++sweep) {
      for (int j = 0; j < size_; ++j) {
        rows_.reduce(first_[j], nullptr, -1, j, size_, j, size_,
                     [&](int i) { return precision_[i] * rows_[i][j]; });
        first_[j][j] += 1;
      }
      if (!first_.factorise(size_, 0, inverse_.data())) return NAN;
      std::fill_n(lost, size_, 0), std::fill_n(moved, size_, 0), std::fill_n(own, size_, 0);
      for (int j = 0; j < size_; ++j) {
        double *row = half[j], on_upper = 0, on_pull = 0;
        for (int i = 0; i < size_; ++i) row[i] = rows_[i][j];
        half.reduce(row, row, inverse_[j], 0, j, 0, size_, [&](int k) { return first_[k][j]; });
        for (int i = 0; i < size_; ++i)
          on_upper += row[i] * precision_[i] * upper_[i], on_pull += row[i] * pull_[i];
        for (int i = 0; i < size_; ++i)
          lost[i] += on_upper * row[i], moved[i] += on_pull * row[i], own[i] += row[i] * row[i];
      }
      double quadratic = 0, linear = 0;
      for (int i = 0; i < size_; ++i) {
        quadratic += upper_[i] * precision_[i] * (upper_[i] - lost[i]);
        linear += (upper_[i] - lost[i]) * pull_[i] / df;
      }
      const double curvature = 1 + std::max(quadratic, 0.) / df;
      radius = (linear + sqrt(linear * linear + 4 * curvature)) / (2 * curvature);
      radius = std::max(radius, 1 / sqrt(1.5 * curvature));
      const double radius_variance = 1 / (df * (curvature + 1 / (radius * radius)));
      for (int i = 0; i < size_; ++i) {
        const double gain = upper_[i] - lost[i],
                     inverse = 1 / (own[i] + gain * gain * radius_variance);
        const double cavity = std::max(inverse - precision_[i], 1e-6 * inverse),
                     root = sqrt(cavity);
        const double centre = ((gain * radius + moved[i]) * inverse - pull_[i]) / cavity;
        double push, shrink;
        moments(std::min(centre * root, double(kFar)), push, shrink);
        const double precision = cavity * (1 / shrink - 1);
        precision_[i] += kDamping * (precision - precision_[i]);
        pull_[i] += kDamping * (precision * centre + push * root / shrink - pull_[i]);
      }
    }
    return radius;
  }

  // Each variable's mean given the later bounds, into the rows of `second_`.
  void eliminate() {
    Matrix<double>&form = first_, &means = second_;
    double* row = vectors_[0];
    for (int a = 0; a < kFeatures + size_; ++a) std::fill_n(form[a], kFeatures + size_, 0);
    for (int i = size_ - 1; i >= 0; --i) {
      const int own = kFeatures + i;
      double* coupling = form[own];
      for (int a = 0; a < kFeatures + size_; ++a)
        means[i][a] = a < own ? -coupling[a] / (1 + coupling[own]) : 0;
      row[0] = 0, row[1] = bound_[i], row[2] = slope_[i];
      for (int j = 0; j <= i; ++j) row[kFeatures + j] = -rows_[i][j];
      const double precision = kStrength * precision_[i], pull = kStrength * pull_[i];
      // Only the lower triangle is kept, and the rows of the features are never read.
      for (int a = own; a >= kFeatures; --a) {
        const double weight = precision * row[a];
        const double lost = a < own ? coupling[a] / (1 + coupling[own]) : 0;
        for (int b = 0; b <= a; ++b) form[a][b] += weight * row[b] - lost * coupling[b];
        form[a][0] -= pull * row[a];
      }
    }
    for (int i = 0; i < size_; ++i) {
      std::copy_n(means[i] + kFeatures, i, row);
      means.reduce(means[i], means[i], 1, 0, i, 0, kFeatures + i, [&](int j) { return -row[j]; });
    }
  }

 public:
  explicit Planner(int n)
      : width_(kFeatures + n),
        rows_(n, n),
        first_(width_, width_),
        second_(n, width_),
        vectors_(3, width_),
        bound_(n),
        slope_(n),
        upper_(n),
        precision_(n),
        pull_(n),
        inverse_(n),
        order_(n) {}

  // `order` must count up from zero, and the proposal be all zeros, which it stays if it fails.
  template <class State>
  void run(const Term<double>& term, State& state, int32_t* order, float* shift, Outline* origin,
           Tuning& tuning) {
    const int exact = state.exact, first = term.n - state.censored;
    size_ = state.censored;
    double rates = 1e-4, check = 0;
    for (int i = 0; i < size_; ++i)
      for (int j = 0; j < size_; ++j) rows_[i][j] = j < i ? 0 : state.upper[exact + i][exact + j];
    for (int i = 0; i < size_; ++i) {
      rows_.reduce(first_[i], nullptr, -1, 0, i + 1, 0, size_, [&](int k) { return rows_[k][i]; });
      bound_[i] = state.bound(i), slope_[i] = state.given.slope.v * state.lean(term, i);
      if (!term.integrated) continue;
      const double deviation = sqrt(first_[i][i]);
      rates += std::pow(slope_[i] / (deviation * exp(std::asinh(bound_[i] / deviation))), 4);
    }
    const double drift = -0.8 / (1 + 1.6 * sqrt(sqrt(rates)));
    prioritise(drift);
    for (int i = 0; i < size_; ++i) order[first + i] = first + order_[i];
    const double log_scale = log(propagate(state.given.df.v));
    eliminate();
    for (int i = 0; i < size_; ++i)
      check = std::accumulate(second_[i], second_[i] + kFeatures + i, check);
    if (!std::isfinite(float(check + log_scale + drift))) return;
    tuning = {float(log_scale), float(drift), float(state.given.df.v)};
    for (int i = 0; i < size_; ++i) {
      origin[first + i] = {float(bound_[i]), float(slope_[i]),
                           float(spread_of<double>(rows_[i], i))};
      float* row = shift + (first + i) * width_;
      std::copy_n(second_[i], kFeatures, row);
      std::copy_n(second_[i] + kFeatures, i, row + kFeatures + first);
    }
  }
};
