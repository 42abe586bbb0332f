// Lattice points and truncated normal draws: numerics/lattice.py and numerics/normal.py.
#pragma once

#include "tangent.h"

constexpr float kFar = 30;
constexpr double kLogRootTwoPi = 0.91893853320467274;

// One term's rule. If a pack has more points than the rule, it holds each of them several times.
struct Rule {
  const uint32_t *generator, *shift;
  uint32_t offset;
  // Of each point in this pack: its number times 2**32 over the size of the rule.
  Bits steps[kVectors];

  void move_to(int first, int num_points) {
    const uint32_t step = (uint64_t(1) << 32) / num_points;
    Bits lane;
    for (int i = 0; i < kLanes; ++i) lane[i] = i;
    EACH steps[k] = (lane + uint32_t(first + k * kLanes)) * step + offset;
  }

  INLINE Pack uniform(int coordinate, int component) const {
    Pack out;
    EACH {
      const Bits position = steps[k] * generator[component] + shift[coordinate];
      const Bits tent = position ^ Bits(Ints(position) >> 31);
      out.v[k] = __builtin_convertvector(Ints(tent >> 8), Floats);
    }
    return (out + 0.5f) * 0x1p-23f;
  }
};

template <class T>
struct Draw {
  T z;
  // The mass below its bound is mantissa * exp(-exponent). The exponent carries any tangent.
  Pack mantissa;
  T exponent;
  // The derivatives of the draw and of the log mass in the bound.
  T slope, hazard;
};

// The coefficients come from Python, which interpolates them.
struct Normal {
  float mills[10], quantile_series[18];

  // Phi^-1(p), given log(p) + log(1 - p).
  INLINE Pack quantile(const Pack& p, const Pack& logs) const {
    const Pack square = float(4 - 2 * M_LN2) - logs, inverse = 1 / sqrt(square);
    const Pack x = 4 * inverse - 1, even = x * x;
    const Pack factor =
        polynomial<9, 2>(quantile_series, even) + x * polynomial<9, 2>(quantile_series + 1, even);
    return (p - 0.5f) * square * inverse * factor;
  }

  INLINE Draw<Pack> draw_below(Pack c, const Pack& u) const {
    c = at_most(c, kFar);
    const Pack shrink = 1 / (1 + 0.25f * magnitude(c)), half_square = 0.5f * c * c;
    const Pack ratio = polynomial<10>(mills, 2 * shrink - 1) * shrink, bell = exp(-half_square);
    const Mask negative = c < 0;
    const Pack tail = ratio * bell, p = u * choose(negative, tail, 1 - tail);
    Draw<Pack> out;
    out.mantissa = choose(negative, ratio, 1 - tail);
    out.exponent = choose(negative, half_square, 0);
    out.z = quantile(p, log(u * out.mantissa * (1 - p)) - out.exponent);
    out.slope = at_most(u * exp(at_most(0.5f * (out.z - c) * (out.z + c), 40)), 1);
    out.hazard = choose(negative, 1, bell) / (float(2 * M_SQRT2 / M_2_SQRTPI) * out.mantissa);
    return out;
  }

  INLINE Draw<Tangent<Pack>> draw_below(const Tangent<Pack>& bound, const Pack& u) const {
    const Draw<Pack> at = draw_below(bound.v, u);
    const Pack c = at_most(bound.v, kFar), rise = at.slope * bound.t, gain = at.hazard * bound.t;
    return {{at.z, rise},
            at.mantissa,
            {at.exponent, -gain},
            {at.slope, rise * (at.z * at.slope - c)},
            {at.hazard, -gain * (c + at.hazard)}};
  }

  // The same for a `u` that moves too.
  INLINE Draw<Tangent<Pack>> draw_below(const Tangent<Pack>& bound, const Tangent<Pack>& u) const {
    Draw<Tangent<Pack>> out = draw_below(bound, u.v);
    const Pack growth = u.t / u.v, rise = growth / draw_below(out.z.v, u.v).hazard;
    out.z.t += rise, out.slope.t += out.slope.v * (growth + out.z.v * rise);
    return out;
  }
};
