// Genz's separation of variables with a guided proposal, and its adjoint: numerics/sweep.py.
//
// Variable i is z_i = e_i + mean_i. The mean is linear in the features and the earlier e, and e_i
// is a standard normal that is truncated so that z keeps to its bound.
#pragma once

#include "fade.h"
#include "term.h"

// A sum of products over the points, which is kept in one register until its `total` is needed.
template <class Points>
struct Sum {
  Floats lanes;

  INLINE void add(const Pack& a, const Pack& b) {
    Floats sum = lanes;
    EACH sum += a.v[k] * b.v[k];
    lanes = sum;
  }
  INLINE void scale(float factor) { lanes *= factor; }
  INLINE double total() const { return ::total(lanes); }
};

template <>
struct Sum<Tangent<Pack>> {
  Sum<Pack> v, t;

  INLINE void add(const Tangent<Pack>& a, const Tangent<Pack>& b) {
    v.add(a.v, b.v), t.add(a.t, b.v), t.add(a.v, b.t);
  }
  INLINE void scale(float factor) { v.scale(factor), t.scale(factor); }
  INLINE Tangent<double> total() const { return {v.total(), t.total()}; }
};

template <class Real>
class Sweep {
  using Single = Like<Real, float>;
  using Points = Like<Real, Pack>;

  const int width_;
  // Row i has the coefficients of (1, radius, drift, earlier variables) in its room and its mean.
  std::vector<Single> room_, mean_;
  // Features and then variables, at each point. `*_bar_` are derivatives of the weight.
  std::vector<Points> z_, e_, slope_, hazard_, room_bar_, mean_bar_;
  // The derivatives in `room_`, row after row.
  std::vector<Sum<Points>> sums_;
  Fade<Real> fade_;

  INLINE Points forward(const Normal& normal, const Rule& rule, int count, int coordinate, int lead,
                        Points log_weight, bool keep) {
    Pack product = 1;
    for (int i = 0; i < count; ++i) {
      const Single *to_room = &room_[i * width_], *to_mean = &mean_[i * width_];
      Points room = 0, mean = to_mean[0];
      for (int j = 1; j < kFeatures + i; ++j)
        room += to_room[j] * z_[j], mean += to_mean[j] * e_[j];
      const Draw<Points> draw =
          normal.draw_below(room - mean, rule.uniform(coordinate + i, lead + 1 + i));
      e_[kFeatures + i] = draw.z, z_[kFeatures + i] = draw.z + mean;
      if (keep) slope_[i] = draw.slope, hazard_[i] = draw.hazard;
      log_weight = log_weight - draw.exponent - mean * (draw.z + 0.5f * mean);
      // One logarithm serves three masses, unless they are too small for that.
      const Mask tiny = draw.mantissa < 1e-12f;
      product = product * choose(tiny, 1e-12f, draw.mantissa);
      if (i % 3 == 2 || i == count - 1) log_weight += log(product), product = 1;
    }
    return log_weight;
  }

  // The derivatives in column j of z and of e, through the rows from `first` on.
  INLINE void pull(int j, int first, int count, Points& z_bar, Points& e_bar) const {
    z_bar = e_bar = 0;
    for (int i = first; i < count; ++i)
      z_bar += room_[i * width_ + j] * room_bar_[i], e_bar += mean_[i * width_ + j] * mean_bar_[i];
  }

  void backward(int count, const Points& weight) {
    for (int i = count - 1; i >= 0; --i) {
      const int j = kFeatures + i;
      Points z_bar, e_bar;
      pull(j, i + 1, count, z_bar, e_bar);
      e_bar += z_bar - weight * (z_[j] - e_[j]);
      const Points bar = weight * hazard_[i] + slope_[i] * e_bar;
      room_bar_[i] = bar, mean_bar_[i] = z_bar - bar - weight * z_[j];
      Sum<Points>* sums = &sums_[start_of(i)];
      for (int other = 1; other < j; ++other) sums[other - 1].add(bar, z_[other]);
    }
  }

  // The derivative of the weights in a common log factor of the means.
  Real through_means(int count) const {
    Points sum = 0;
    for (int i = 0; i < count; ++i) sum += mean_bar_[i] * (z_[kFeatures + i] - e_[kFeatures + i]);
    return total(sum);
  }

  static int start_of(int row) { return row * (row + 3) / 2; }

 public:
  explicit Sweep(int n)
      : width_(kFeatures + n),
        room_(n * width_),
        mean_(n * width_),
        z_(width_),
        e_(width_),
        slope_(n),
        hazard_(n),
        room_bar_(n),
        mean_bar_(n),
        sums_(start_of(n)),
        fade_(n) {}

  // The log mean weight, with its derivatives in the law's variables. The others go to `adjoint`.
  template <template <class> class Model, class N>
  N run(const Term<Real>& term, Conditioned<Model, N>& state, const Guide& guide, Rule rule,
        const Normal& normal, int num_points, Adjoint<Real>& adjoint) {
    constexpr int K = N::kSlopes;
    const int count = state.censored, exact = state.exact, first = term.n - count;
    for (int i = 0; i < count; ++i) {
      Single* room = &room_[i * width_];
      const Real inverse = state.inverse[exact + i];
      room[1] = state.bound(i) * inverse;
      room[2] = state.given.slope.v * state.lean(term, i) * inverse;
      for (int j = 0; j < i; ++j)
        room[kFeatures + j] = -state.upper[exact + j][exact + i] * inverse;
    }
    fade_.set(room_.data(), width_, guide.shift ? guide.origin + first : nullptr, count);
    for (int i = 0; guide.shift && i < count; ++i) {
      const float* row = guide.shift + (first + i) * width_;
      const Single share = fade_.share;
      Single* mean = &mean_[i * width_];
      for (int j = 0; j < kFeatures; ++j) mean[j] = share * row[j];
      for (int j = kFeatures; j < kFeatures + i; ++j) mean[j] = share * row[first + j];
    }
    const Proposal<N> proposal =
        Fade<Real>::proposal(guide.tuning, state.variable(fade_.share, K - 1), state.given.df);
    if (K > 0) std::fill_n(sums_.begin(), start_of(count), Sum<Points>{});

    // Weights are relative to exp(top), which is raised only when they would grow too large.
    N sum = N::constant(0);
    float top = -INFINITY;
    for (int start = 0; start < num_points; start += kPoints) {
      rule.move_to(start, num_points);
      Features<N> features;
      const Pack excess = rule.uniform(term.n + 1, 0);
      state.law.draw(normal, rule.uniform(term.n, term.integrated),
                     term.integrated ? &excess : nullptr, proposal, features);
      z_[1] = e_[1] = features.radius.v, z_[2] = e_[2] = features.drift.v;
      const Points log_weight =
          forward(normal, rule, count, first, term.integrated, features.log_weight.v, K > 0);
      if (const float highest = largest(plain(log_weight)); highest > top + 10) {
        const float shrink = std::exp(top - highest);
        top = highest, sum = sum * double(shrink);
        if (K > 0 && start)
          for (int i = 0; i < start_of(count); ++i) sums_[i].scale(shrink);
      }
      const Points relative = log_weight - top, weight = choose(relative < -40, 0, exp(relative));
      sum.v += total(weight);
      if constexpr (K > 0) {
        backward(count, weight);
        Points radius[2], drift[2] = {0, 0};
        pull(1, 0, count, radius[0], radius[1]);
        if (term.integrated) pull(2, 0, count, drift[0], drift[1]);
        SLOPES sum.d[i] += total(weight * features.log_weight.d[i] +
                                 (radius[0] + radius[1]) * features.radius.d[i] +
                                 (drift[0] + drift[1]) * features.drift.d[i]);
        if (fade_.is_fading()) sum.d[K - 1] += through_means(count) / fade_.share;
      }
    }
    if constexpr (K > 0) {
      const Real by_change = sum.d[K - 1] * fade_.rate;
      for (int i = 0; i < count; ++i) {
        const auto change = fade_.is_fading() ? fade_.slopes[i] : typename Fade<Real>::Slopes{};
        const Sum<Points>* sums = &sums_[start_of(i)];
        const Real scale = state.inverse[exact + i] / sum.v;
        const auto room = [&](int j) { return Real(room_[i * width_ + j]); };
        Real* row = adjoint.factor[exact + i] + exact;
        adjoint.bound[i] = scale * (sums[0].total() + by_change * change.bound);
        adjoint.slope[i] = scale * (sums[1].total() + by_change * change.slope);
        Real diagonal = -adjoint.bound[i] * room(1) - adjoint.slope[i] * room(2);
        for (int j = 0; j < i; ++j) {
          row[j] =
              -scale * (sums[2 + j].total() + by_change * change.earlier * room(kFeatures + j));
          diagonal += row[j] * room(kFeatures + j);
        }
        row[i] = diagonal;
      }
    }
    return log(sum * (1. / std::max(num_points, kPoints))) + double(top);
  }
};
