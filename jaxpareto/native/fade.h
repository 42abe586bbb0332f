// How much of a proposal is left at a region that has moved: numerics/fading.py.
#pragma once

#include <algorithm>
#include <vector>

#include "laws.h"

constexpr int kFeatures = 3;

// Of one variable, over its conditional deviation: its bound, its slope and its own deviation.
struct Outline {
  float bound, slope, spread;
};

// A proposal's log stretch of the radius, its typical drift, and the df of the region it is for.
struct Tuning {
  float log_scale, drift, df;
};

// A proposal: (n, 3 + n) coefficients of the means, or none for plain draws.
struct Guide {
  const float* shift;
  const Outline* origin;
  Tuning tuning;
};

// The `spread` of variable i, from the coefficients of the earlier ones in its room.
template <class Real, class T>
INLINE Real spread_of(const T* row, int i) {
  Real square = 1;
  for (int j = 0; j < i; ++j) square += Real(row[j]) * Real(row[j]);
  return sqrt(square);
}

template <class Real>
class Fade {
  static constexpr double kNear = 0.2, kFar = 1, kPlainDrift = -0.4;

 public:
  struct Slopes {
    // In the bound and in the slope, and what multiplies each earlier variable's coefficient.
    Real bound, slope, earlier;
  };
  // The strength that is left, and its derivative in the sum of the variables' changes.
  Real share, rate;
  // The derivatives of each variable's change.
  std::vector<Slopes> slopes;

  explicit Fade(int n) : slopes(n) {}

  bool is_fading() const { return rate < 0; }

  // Row i of `room` has the coefficients of (1, radius, drift, earlier variables).
  void set(const Like<Real, float>* room, int width, const Outline* origin, int count) {
    share = origin != nullptr, rate = 0;
    if (!origin || !count) return;
    Real total = 0;
    for (int i = 0; i < count; ++i) {
      const auto* row = room + i * width;
      const Real bound = row[1], slope = row[2], spread = spread_of<Real>(row + kFeatures, i);
      const Real a = bound - origin[i].bound, b = slope - origin[i].slope,
                 c = spread - origin[i].spread;
      const Real inverse = 1 / (bound * bound + slope * slope + spread * spread);
      const Real change = (a * a + b * b + c * c) * inverse;
      slopes[i] = {2 * inverse * (a - change * bound), 2 * inverse * (b - change * slope),
                   2 * inverse * (c / spread - change)};
      total += change;
    }
    const Real distance = sqrt(total / count), left = (kFar - distance) / (kFar - kNear);
    if (!(0 < left)) share = 0;
    if (!(0 < left && left < 1)) return;
    share = left * left * left * (10 + left * (6 * left - 15));
    rate = -15 * left * left * (1 - left) * (1 - left) / ((kFar - kNear) * distance * count);
  }

  // What is left of `tuning` at the strength `share`, for a radius with `df`.
  template <class N>
  static Proposal<N> proposal(const Tuning& tuning, const N& share, const N& df) {
    const double own = tuning.df, typical = tuning.drift < 0 ? tuning.drift : kPlainDrift;
    return {share * ((2 * own * tuning.log_scale) / (df + own)),
            1. + share * (0.8 / kPlainDrift - 0.8 / typical)};
  }
};
