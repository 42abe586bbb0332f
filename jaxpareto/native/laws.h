// What a model adds to a term: its density, and the law of its radius.
//
// Each law is the twin of `_given` and `prepare` in that model's terms.py, where the formulas are
// explained. Variable 0 of the derivatives is the exact values' quadratic form, the next ones are
// the term's numbers, and the last is the strength of the proposal. `N` is a `Dual` in those.
#pragma once

#include "dual.h"
#include "points.h"

// With a the matrix's row of the anchor and g the rest, the slots have the dispersion
// scale (a_i + a_k - g_ik - product a_i a_k) and the residuals latent + offset a. The bounds of an
// integrated term have slopes in proportion to 1 + by_latent latent - by_own a.
template <class N>
struct Geometry {
  N scale, product, offset, by_latent;
  double by_own;
};

// Given the exact values: a log factor, and what the bounds and their slopes are multiplied by.
template <class N>
struct Given {
  N log_factor, bound, slope, df;
};

// What the bounds are linear in, at each point, and the log weight it starts with.
template <class N>
struct Features {
  Wide<N> radius, drift, log_weight;
};

// The log stretch of the radius, and how much the anchor's excess is crowded towards zero.
template <class N>
struct Proposal {
  N log_scale, crowding;
};

// log(u_j / y_j) of an integrated term, whose weight is added to `log_weight`.
template <class W>
INLINE W crowded(const Pack& u, const W& crowding, W& log_weight) {
  const W width = (1 - u) + crowding * u;
  log_weight = log_weight + log(crowding / (width * width));
  return -log1p((1 - u) / (crowding * u));
}

template <class N>
N stirling_remainder(const N& a) {
  static constexpr double kSeries[] = {1. / 12,   -1. / 360,      1. / 1260, -1. / 1680,
                                       1. / 1188, -691. / 360360, 1. / 156};
  static constexpr double kRising[] = {5040, 13068, 13132, 6769, 1960, 322, 28, 1};
  const N inverse = 1. / (a.v < 8 ? a + 8. : a), square = inverse * inverse;
  const N series = inverse * polynomial<7>(kSeries, square);
  if (!(a.v < 8)) return series;
  const N rising = polynomial<8>(kRising, a) * square * square * square * inverse;
  return series - ((a + 0.5) * log(a * inverse) + log(rising) + 8.);
}

template <class N>
struct Elliptical {
  static constexpr int kNumbers = 1;
  // With nothing censored the probability is one.
  static constexpr bool kAlwaysSweeps = false;

  N alpha, inverse, root, step, centre;

  Geometry<N> geometry(const N* numbers) {
    alpha = numbers[0], inverse = 1. / alpha;
    return {1. / (1. + inverse), inverse, N::constant(1), inverse, 0};
  }

  Given<N> given(const N& square, int exact, int censored, bool) {
    const N first = alpha + 1., df = first + double(exact), half = 0.5 * df;
    N log_factor = (half - 0.5) * log1p(double(exact) / first) - half * log1p(square / first) -
                   exact * (0.5 + kLogRootTwoPi);
    // The weights of the radius hold the remainder of `half` with the other sign.
    log_factor = log_factor - stirling_remainder(0.5 * first);
    if (!censored) log_factor = log_factor + stirling_remainder(half);
    root = sqrt(half), step = (1. / 3) / root, centre = 1. / sqrt(9. * half + 1.);
    const N shrink = sqrt(df / (first + square));
    return {log_factor, shrink, shrink, df};
  }

  void draw(const Normal& normal, const Pack& u, const Pack* excess, const Proposal<N>& proposal,
            Features<N>& out) const {
    const Pack x = normal.quantile(u, log(u * (1 - u)));
    const Wide<N> third = (x - spread(centre)) * spread(step), square = third * third;
    const Wide<N> secant = sqrt(1 + square), drop = third - square / (1 + secant);
    const Wide<N> h =
        drop * (0.75f - 1.125f * drop) - 2.25f * log1p(-drop) + spread(2. * proposal.log_scale);
    const Wide<N> scaled = spread(root) * h;
    out.log_weight = 0.5f * x * x - scaled * scaled * exp_remainder(h) +
                     log((1 - drop + 0.75f * drop * drop) / secant);
    out.radius = exp(0.5f * h);
    out.drift = Wide<N>::constant(0);
    if (!excess) return;
    const Wide<N> log_ratio =
        crowded(*excess, 1 + out.radius * spread(proposal.crowding), out.log_weight);
    out.drift = out.radius * log_ratio * expm1_ratio(log_ratio * spread(inverse));
  }
};

template <class N>
struct Mixture {
  static constexpr int kNumbers = 4;
  static constexpr bool kAlwaysSweeps = true;

  N alpha, beta, anchor, log_scale, square, centre, scale, inverse_typical, hazard;
  double count;

  Geometry<N> geometry(const N* numbers) {
    alpha = numbers[0], beta = numbers[1], anchor = numbers[2], log_scale = numbers[3];
    const N one = N::constant(1);
    return {one, one, anchor, N::constant(0), 1};
  }

  // `Radius.proposal`, which sets `centre` and `scale`.
  void propose(const N& log_square) {
    N outward, inward;
    const auto forces = [&](const N& d) {
      outward = exp(at_least(at_most(log_square - 2. * d, 60.), -60.));
      inward = alpha * exp(at_least(at_most(beta * d, 60.), -60.));
    };
    const N reach = 30. / (0.1 + beta);
    centre = (log_square - log(alpha + beta + count)) / (2. + beta);
    for (int turn = 0; turn < 5; ++turn) {
      forces(centre);
      const N up = outward + beta, down = inward + count;
      const N move = log(up / down) / (2. * outward / up + beta * inward / down + 0.02);
      centre = centre + (reach.v < move.v ? reach : move.v < -reach.v ? -reach : move);
    }
    forces(centre);
    forces(0.5 * (centre + sqrt(centre * centre + 0.1 / (2. * outward + beta * inward + 0.1))));
    const N rate = inward + count, net = rate - outward - beta;
    const N fitted = 1. / ((2. * outward + beta * inward) * (1 / 0.36) + net * net);
    const N tail = 1. / (rate * rate);
    scale = sqrt(sqrt(fitted * fitted + tail * tail));
  }

  Given<N> given(const N& others, int exact, int, bool integrated) {
    count = exact + !integrated, square = anchor * anchor + others;
    propose(log(square + 1e-2) + 2. * log_scale);
    const N shifted = softplus(centre / scale), size = softplus(shifted);
    const N width = 1.8 * scale * exp(shifted - size);
    const N typical = exp(log_scale - scale * size), level = typical * anchor;
    inverse_typical = 1. / typical, hazard = sqrt(1. + level * level);
    if (integrated) square = N::constant(0);
    return {log(alpha * scale), typical, 1. / hazard, 0.5 + 0.5 / (width * width)};
  }

  void draw(const Normal& normal, const Pack& u, const Pack* excess, const Proposal<N>& proposal,
            Features<N>& out) const {
    const Pack low = log(u), high = log(1 - u);
    const N start = softplus((centre - proposal.log_scale) / scale);
    const Wide<N> shifted = (low - high) + spread(start), size = softplus(shifted);
    const Wide<N> d = spread(scale) * size, power = at_most(spread(beta) * d, 60);
    const Wide<N> log_s = at_most(spread(log_scale) - d, 7), s = exp(log_s);
    out.log_weight = shifted - size - (low + high) + power -
                     spread(alpha) * d * expm1_ratio(power) + float(count) * log_s -
                     spread(0.5 * square) * s * s;
    out.radius = s * spread(inverse_typical);
    out.drift = Wide<N>::constant(0);
    if (!excess) return;
    const Wide<N> log_share = crowded(*excess, spread(1. + proposal.crowding), out.log_weight);
    const Wide<N> bound = -(s * spread(anchor));
    const auto below = normal.draw_below(bound.v, at_most(exp(log_share.v), 1 - 1e-7f));
    out.log_weight =
        out.log_weight + bound.through(log(below.mantissa) - below.exponent, below.hazard);
    const Wide<N> moved = log_share.through(0, 1 / normal.draw_below(below.z, Pack(0.5f)).hazard);
    out.drift = (bound.through(below.z, below.slope) + moved - bound) * spread(hazard);
  }
};
