// What a model adds to a term: its density, and the law of its radius.
//
// Each law is the twin of `_given` and `prepare` in that model's terms.py, where the formulas are
// explained. Variable 0 of the derivatives is the exact values' quadratic form, the next ones are
// the term's numbers, and the last is the strength of the proposal.
#pragma once

#include "dual.h"
#include "points.h"

// With a the matrix's row of the anchor and g the rest, the slots have the dispersion
// scale (a_i + a_k - g_ik - product a_i a_k) and the residuals latent + offset a. The bounds of an
// integrated term have slopes in proportion to 1 + by_latent latent - by_own a.
template <int K>
struct Geometry {
  Number<K> scale, product, offset, by_latent;
  double by_own;
};

// Given the exact values: a log factor, and what the bounds and their slopes are multiplied by.
template <int K>
struct Given {
  Number<K> log_factor, bound, slope, df;
};

// What the bounds are linear in, at each point, and the log weight it starts with.
template <int K>
struct Features {
  Numbers<K> radius, drift, log_weight;
};

// The log stretch of the radius, and how much the anchor's excess is crowded towards zero.
template <int K>
struct Proposal {
  Number<K> log_scale, crowding;
};

// log(u_j / y_j) of an integrated term, whose weight is added to `log_weight`.
template <int K>
INLINE Numbers<K> crowded(const Pack& u, const Numbers<K>& crowding, Numbers<K>& log_weight) {
  const Numbers<K> width = (1 - u) + crowding * u;
  log_weight = log_weight + log(crowding / (width * width));
  return -log1p((1 - u) / (crowding * u));
}

template <int K>
Number<K> stirling_remainder(const Number<K>& a) {
  static constexpr double kSeries[] = {1. / 12,   -1. / 360,      1. / 1260, -1. / 1680,
                                       1. / 1188, -691. / 360360, 1. / 156};
  static constexpr double kRising[] = {5040, 13068, 13132, 6769, 1960, 322, 28, 1};
  const Number<K> inverse = 1. / (a.v < 8 ? a + 8. : a), square = inverse * inverse;
  const Number<K> series = inverse * polynomial<7>(kSeries, square);
  if (!(a.v < 8)) return series;
  const Number<K> rising = polynomial<8>(kRising, a) * square * square * square * inverse;
  return series - ((a + 0.5) * log(a * inverse) + log(rising) + 8.);
}

template <int K>
struct Elliptical {
  static constexpr int kNumbers = 1;
  // With nothing censored the probability is one.
  static constexpr bool kAlwaysSweeps = false;

  Number<K> alpha, inverse, root, step, centre;

  Geometry<K> geometry(const Number<K>* numbers) {
    alpha = numbers[0], inverse = 1. / alpha;
    return {1. / (1. + inverse), inverse, Number<K>::constant(1), inverse, 0};
  }

  Given<K> given(const Number<K>& square, int exact, int censored, bool) {
    const Number<K> first = alpha + 1., df = first + double(exact), half = 0.5 * df;
    Number<K> log_factor = (half - 0.5) * log1p(double(exact) / first) -
                           half * log1p(square / first) - exact * (0.5 + kLogRootTwoPi);
    // The weights of the radius hold the remainder of `half` with the other sign.
    log_factor = log_factor - stirling_remainder(0.5 * first);
    if (!censored) log_factor = log_factor + stirling_remainder(half);
    root = sqrt(half), step = (1. / 3) / root, centre = 1. / sqrt(9. * half + 1.);
    const Number<K> shrink = sqrt(df / (first + square));
    return {log_factor, shrink, shrink, df};
  }

  void draw(const Normal& normal, const Pack& u, const Pack* excess, const Proposal<K>& proposal,
            Features<K>& out) const {
    const Pack x = normal.quantile(u, log(u * (1 - u)));
    const Numbers<K> third = (x - spread(centre)) * spread(step), square = third * third;
    const Numbers<K> secant = sqrt(1 + square), drop = third - square / (1 + secant);
    const Numbers<K> h =
        drop * (0.75f - 1.125f * drop) - 2.25f * log1p(-drop) + spread(2. * proposal.log_scale);
    const Numbers<K> scaled = spread(root) * h;
    out.log_weight = 0.5f * x * x - scaled * scaled * exp_remainder(h) +
                     log((1 - drop + 0.75f * drop * drop) / secant);
    out.radius = exp(0.5f * h);
    out.drift = Numbers<K>::constant(0);
    if (!excess) return;
    const Numbers<K> log_ratio =
        crowded(*excess, 1 + out.radius * spread(proposal.crowding), out.log_weight);
    out.drift = out.radius * log_ratio * expm1_ratio(log_ratio * spread(inverse));
  }
};

template <int K>
struct Mixture {
  static constexpr int kNumbers = 4;
  static constexpr bool kAlwaysSweeps = true;

  Number<K> alpha, beta, anchor, log_scale, square, centre, scale, inverse_typical, hazard;
  double count;

  Geometry<K> geometry(const Number<K>* numbers) {
    alpha = numbers[0], beta = numbers[1], anchor = numbers[2], log_scale = numbers[3];
    const Number<K> one = Number<K>::constant(1);
    return {one, one, anchor, Number<K>::constant(0), 1};
  }

  // `Radius.proposal`, which sets `centre` and `scale`.
  void propose(const Number<K>& log_square) {
    Number<K> outward, inward;
    const auto forces = [&](const Number<K>& d) {
      outward = exp(at_least(at_most(log_square - 2. * d, 60.), -60.));
      inward = alpha * exp(at_least(at_most(beta * d, 60.), -60.));
    };
    const Number<K> reach = 30. / (0.1 + beta);
    centre = (log_square - log(alpha + beta + count)) / (2. + beta);
    for (int turn = 0; turn < 5; ++turn) {
      forces(centre);
      const Number<K> up = outward + beta, down = inward + count;
      const Number<K> move = log(up / down) / (2. * outward / up + beta * inward / down + 0.02);
      centre = centre + (move.v > reach.v ? reach : move.v < -reach.v ? -reach : move);
    }
    forces(centre);
    forces(0.5 * (centre + sqrt(centre * centre + 0.1 / (2. * outward + beta * inward + 0.1))));
    const Number<K> rate = inward + count, net = rate - outward - beta;
    const Number<K> fitted = 1. / ((2. * outward + beta * inward) * (1 / 0.36) + net * net);
    const Number<K> tail = 1. / (rate * rate);
    scale = sqrt(sqrt(fitted * fitted + tail * tail));
  }

  Given<K> given(const Number<K>& others, int exact, int, bool integrated) {
    count = exact + !integrated, square = anchor * anchor + others;
    propose(log(square + 1e-2) + 2. * log_scale);
    const Number<K> shifted = softplus(centre / scale), size = softplus(shifted);
    const Number<K> width = 1.8 * scale * exp(shifted - size);
    const Number<K> typical = exp(log_scale - scale * size), level = typical * anchor;
    inverse_typical = 1. / typical, hazard = sqrt(1. + level * level);
    if (integrated) square = Number<K>::constant(0);
    return {log(alpha * scale), typical, 1. / hazard, 0.5 + 0.5 / (width * width)};
  }

  void draw(const Normal& normal, const Pack& u, const Pack* excess, const Proposal<K>& proposal,
            Features<K>& out) const {
    const Pack low = log(u), high = log(1 - u);
    const Number<K> start = softplus((centre - proposal.log_scale) / scale);
    const Numbers<K> shifted = (low - high) + spread(start), size = softplus(shifted);
    const Numbers<K> d = spread(scale) * size, power = at_most(spread(beta) * d, 60);
    const Numbers<K> log_s = at_most(spread(log_scale) - d, 7), s = exp(log_s);
    out.log_weight = shifted - size - (low + high) + power -
                     spread(alpha) * d * expm1_ratio(power) + float(count) * log_s -
                     spread(0.5 * square) * s * s;
    out.radius = s * spread(inverse_typical);
    out.drift = Numbers<K>::constant(0);
    if (!excess) return;
    const Numbers<K> log_share = crowded(*excess, spread(1. + proposal.crowding), out.log_weight);
    const Numbers<K> bound = -(s * spread(anchor));
    const Draw below = normal.draw_below(bound.v, at_most(exp(log_share.v), 1 - 1e-7f));
    out.log_weight =
        out.log_weight + bound.through(log(below.mantissa) - below.exponent, below.hazard);
    const Numbers<K> moved = log_share.through(0, 1 / normal.draw_below(below.z, 0.5f).hazard);
    out.drift = (bound.through(below.z, below.slope) + moved - bound) * spread(hazard);
  }
};
