// The log densities of pairs of maxima: `log_maxima_pair` in elliptical/measure.py.
#pragma once

#include <algorithm>

#include "dual.h"

// The t law at one df: `table` in numerics/student.py. Each `*_df` is a derivative in df.
struct Student {
  static constexpr int kTerms = 20;
  float reach, stretch, constant, constant_df, series[kTerms], series_df[kTerms];

  // The log distribution function and the log density. Variable 1 moves df.
  template <int K>
  INLINE void at(const Numbers<K>& x, float df, Numbers<K>& log_cdf, Numbers<K>& log_pdf) const {
    const Pack size = magnitude(x.v), y = x.v * x.v * (1 / df) + 1e-30f, log_y = log1p(y);
    const Pack ratio = log_y / y, root = size * sqrt(ratio), half_square = 0.5f * root * root;
    const Pack w = at_most(root, reach),
               position = 2 * (1 + stretch / reach) * w / (stretch + w) - 1;
    const Pack smooth = polynomial<kTerms>(series, position), tail = exp(smooth - half_square);
    const Mask negative = x.v < 0;
    const Pack hazard = exp(constant - 0.5f * log_y - smooth), odds = tail / (1 - tail);
    log_cdf = x.through(choose(negative, smooth - half_square, log1p(-tail)),
                        hazard * choose(negative, 1, odds));
    log_pdf = x.through(constant - half_square - 0.5f * log_y, -(1 + 1 / df) * x.v / (1 + y));
    if constexpr (K > 0) {
      const Pack in_tail = polynomial<kTerms>(series_df, position) +
                           hazard * size * (0.5f / df) * (1 - (1 + y) * ratio);
      log_cdf.d[1] += in_tail * choose(negative, 1, -odds);
      log_pdf.d[1] += constant_df + 0.5f * ((1 + 1 / df) * y / (1 + y) - log_y);
    }
  }
};

// In the variables gamma, alpha, and the logs of the larger and of the smaller value.
template <int K>
Numbers<K> log_pair(const Student& law, const Pack (&values)[4], float df) {
  Numbers<K> variables[4], first, second, density, unused;
  for (int i = 0; i < 4; ++i) {
    variables[i] = Numbers<K>::constant(values[i]);
    if constexpr (K > 0) variables[i].d[i] = 1;
  }
  const auto& [gamma, alpha, high, low] = variables;
  const Numbers<K> inverse = 1 / alpha, ratio = high - low, scaled = ratio * inverse;
  const Numbers<K> sharpness = sqrt((1 + inverse) / (gamma * (2 - gamma * inverse)));
  law.at((gamma - ratio * expm1_ratio(-scaled)) * sharpness, df, first, density);
  law.at((gamma + ratio * expm1_ratio(at_most(scaled, 20))) * sharpness, df, second, unused);
  const Numbers<K> apart = first + second, together = density - scaled + low + log(sharpness);
  return apart + softplus(together - apart) - exp(first - high) - exp(second - low);
}

// One year's sum over the pairs. With K > 0 it also adds to the derivatives.
template <int K>
double log_year(const Student& law, int count, const int32_t* pairs, const double* weights,
                const bool* seen, const double* gamma, double alpha, const double* log_z,
                double* by_gamma, double* by_alpha, double* by_z) {
  double sum = 0;
  for (int start = 0; start < count; start += kPoints) {
    const int length = std::min(kPoints, count - start);
    float in[3][kPoints] = {}, out[1 + K][kPoints];
    int sites[kPoints][2];
    for (int i = 0; i < length; ++i) {
      const int32_t* pair = pairs + 2 * (start + i);
      const bool swap = log_z[pair[0]] < log_z[pair[1]];
      sites[i][0] = pair[swap], sites[i][1] = pair[!swap];
      in[0][i] = gamma[start + i], in[1][i] = log_z[sites[i][0]], in[2][i] = log_z[sites[i][1]];
    }
    const Numbers<K> value =
        log_pair<K>(law, {load(in[0]), alpha, load(in[1]), load(in[2])}, alpha + 1);
    store(out[0], value.v);
    SLOPES store(out[1 + i], value.d[i]);
    for (int i = 0; i < length; ++i) {
      const auto [high, low] = sites[i];
      const double weight = weights[start + i], own = gamma[start + i];
      if (!(weight > 0 && seen[high] && seen[low])) continue;
      sum +=
          own > 0 && own < 2 * alpha ? weight * (out[0][i] - 2 * (log_z[high] + log_z[low])) : NAN;
      if constexpr (K > 0) {
        by_gamma[start + i] = weight * out[1][i], *by_alpha += weight * out[2][i];
        by_z[high] += weight * (out[3][i] - 2), by_z[low] += weight * (out[4][i] - 2);
      }
    }
  }
  return sum;
}
