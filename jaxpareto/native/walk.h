// Max-stable fields at few sites: simulation/extremal_functions.py, with its random numbers.
#pragma once

#include <algorithm>
#include <numeric>
#include <tuple>
#include <vector>

#include "dual.h"
#include "threads.h"

// numerics/stream.py. Arrays are filled in whole packs, so they need room for one more.
struct Stream {
  const uint32_t* seed;
  uint32_t step;

  INLINE void bits(int first, Bits* left, Bits* right) const {
    static constexpr int kTurns[] = {13, 15, 26, 6, 17, 29, 16, 24};
    const uint32_t words[] = {seed[0], seed[1], seed[0] ^ seed[1] ^ 0x1BD11BDA};
    Bits lane;
    for (int i = 0; i < kLanes; ++i) lane[i] = i;
    EACH left[k] = lane + (first + k * kLanes + words[0]), right[k] = Bits{} + (step + words[1]);
#pragma GCC unroll 20
    for (int round = 0; round < 20; ++round) {
      const int turn = kTurns[round % 8], group = round / 4 + 1;
      EACH left[k] += right[k], right[k] = (right[k] << turn | right[k] >> (32 - turn)) ^ left[k];
      if (round % 4 < 3) continue;
      EACH left[k] += words[group % 3], right[k] += words[(group + 1) % 3] + group;
    }
  }

  static INLINE Pack unit(const Bits* bits) {
    Pack out;
    EACH out.v[k] = __builtin_convertvector(bits[k], Floats);
    return (out + 0.5f) * 0x1p-32f;
  }

  static INLINE Pack cosine(const Bits* turn, uint32_t phase) {
    static constexpr float kSine[] = {1,          -1. / 6,     1. / 120,
                                      -1. / 5040, 1. / 362880, -1. / 39916800};
    Pack angle;
    EACH {
      const Ints moved = Ints(turn[k] + phase);
      angle.v[k] = __builtin_convertvector((1 << 30) - (moved ^ moved >> 31), Floats);
    }
    angle = angle * float(M_PI * 0x1p-31);
    return angle * polynomial<6>(kSine, angle * angle);
  }

  void uniform(float* out, int first, int count) const {
    Bits left[kVectors], right[kVectors];
    for (int i = 0; i < count; i += kPoints)
      bits(first + i, left, right), store(out + i, at_most(unit(left), 1 - 0x1p-24f));
  }

  // Each counter gives one number to each half of `out`.
  void normal(float* out, float* spare, int first, int count) const {
    Bits left[kVectors], right[kVectors];
    const int half = (count + 1) / 2;
    for (int i = 0; i < half; i += kPoints) {
      bits(first + i, left, right);
      const Pack length = sqrt(magnitude(2 * log(unit(left))));
      store(out + i, length * cosine(right, 0)), store(spare + i, length * cosine(right, 1 << 30));
    }
    std::copy_n(spare, count - half, out + half);
  }
};

// `columns` is the transpose of the field's root. It and `gamma` have room for a register more.
struct Field {
  const float *columns, *gamma;
  float alpha;
  const uint32_t* seeds;
  int size, lanes;
};

// Some lanes from `first` on, and as many from the second half, which share their random counters.
struct Walkers {
  struct Finish {
    uint32_t step;
    int lane;
    size_t place;
  };

  const int first, lanes, size;
  std::vector<float> u = room(3), x = room(1), gap = room(1), inverse_radius = room(1);
  std::vector<float> normals = room(size), value = room(size), top = room(size), arrival = room(1);
  std::vector<float> increments = room(size), length = room(size, 1e30f);
  std::vector<int> site = std::vector<int>(lanes);
  std::vector<Finish> finishes;
  std::vector<float> made;

  std::vector<float> room(int each, float start = 0) const {
    return std::vector<float>(lanes * each + kPoints, start);
  }

  void advance(const Field& field, uint32_t step) {
    const float *columns = field.columns, *gamma = field.gamma, alpha = field.alpha;
    const float half = (alpha + 1) / 2, mode = half + 2.f / 3, inverse = 1 / alpha;
    const int low = (lanes + 1) / 2, second = first + (field.lanes + 1) / 2;
    const Stream uniforms{field.seeds, step};
    for (int row = 0; row < 3; ++row) {
      uniforms.uniform(&u[row * lanes], row * field.lanes + first, low);
      uniforms.uniform(&u[row * lanes + low], row * field.lanes + second, lanes - low);
    }
    Stream{field.seeds + 2, step}.normal(x.data(), value.data(), first, lanes);
    Stream{field.seeds + 6, step}.normal(normals.data(), value.data(), first * size, lanes * size);
    for (int i = 0; i < lanes; i += kPoints) {  // `propose_radius`; a rejected one has no gap
      const Pack normal = load(&x[i]), move = normal * (1 / sqrt(9 * mode));
      const Pack cube = 3 * log1p(choose(move < -0.999999f, -0.999999f, move));
      const Pack bar =
          0.5f * normal * normal - mode * cube * cube * exp_remainder(Numbers<0>{cube}).v;
      const Pack log_square = cube + log(load(&u[lanes + i])) * (1 / half);
      store(&inverse_radius[i], exp(-0.5f * log_square) * sqrt(half / mode));
      store(&gap[i], choose(log(load(&u[i])) < bar, -log1p(-load(&u[2 * lanes + i])), 0));
    }
    for (int lane = 0; lane < lanes; ++lane) {
      int& anchor = site[lane];
      float left = arrival[lane] + gap[lane];
      while (anchor < size && left >= length[lane * size + anchor])
        left -= length[lane * size + anchor++];
      arrival[lane] = left;
      if (anchor == size) continue;
      const float *normal = &normals[lane * size], *own = gamma + anchor * size;
      for (int first = 0; first < size; first += kLanes) {
        Floats sum{};
        for (int k = 0; k < std::min(first + kLanes, size); ++k)
          sum += normal[k] * load<Floats>(columns + k * size + first);
        store(&increments[first], sum);
      }
      const float base = increments[anchor], scale = inverse_radius[lane];
      const float rate = (base * inverse + normal[0] / sqrt(alpha + 1)) * scale - 1;
      for (int i = 0; i < size; i += kLanes)
        store(&value[lane * size + i],
              (load<Floats>(&increments[i]) - base) * scale + load<Floats>(own + i) * rate);
    }
    for (int i = 0; i < lanes * size; i += kPoints) {
      const Pack ratio = load(&value[i]) * inverse, log_size = alpha * log1p(ratio);
      const Pack size = choose(log_size < -80, 0, exp(at_most(log_size, 87)));
      store(&value[i], choose(-1 < ratio, size, 0));
    }
    for (int lane = 0; lane < lanes; ++lane) {
      float *highest = &top[lane * size], *lengths = &length[lane * size];
      const float *profile = &value[lane * size], reach = 1 / arrival[lane];
      int earlier = site[lane] < size && gap[lane] > 0 ? site[lane] : -1;
      while (earlier > 0 && profile[earlier - 1] * reach < highest[earlier - 1]) --earlier;
      if (earlier == 0) {
        for (int i = 0; i < size; ++i) {
          highest[i] = std::max(highest[i], profile[i] * reach);
          lengths[i] = 1 / std::max(highest[i], 1e-30f);
        }
        ++site[lane], arrival[lane] = 0;
      }
      if (site[lane] < size) continue;
      finishes.push_back({step, lane < low ? first + lane : second + lane - low, made.size()});
      made.insert(made.end(), highest, highest + size);
      site[lane] = 0, arrival[lane] = 0;
      std::fill_n(highest, size, 0), std::fill_n(lengths, size, 1e30f);
    }
  }
};

// Builds `count` fields. False if it takes over `patience` steps.
//
// What a lane draws does not depend on which field it is given. So groups of lanes take some steps
// on their own, and the fields are then handed out in the order in which they were started.
inline bool walk(const Field& field, double patience, int64_t count, float* fields) {
  constexpr int kGroup = 64, kSteps = 16;
  const int size = field.size, each = field.lanes % 2 ? field.lanes : 2 * kGroup;
  std::vector<Walkers> groups;
  for (int done = 0; done < field.lanes; done += each)
    groups.push_back({done / 2, std::min(each, field.lanes - done), size});
  std::vector<int64_t> job(field.lanes);
  std::iota(job.begin(), job.end(), 0);

  int64_t started = field.lanes, finished = 0;
  for (uint32_t step = 0; finished < count; step += kSteps) {
    if (!(step < patience)) return false;
    const auto work = [&](Rows& rows) {
      rows.each([&](int64_t row) {
        for (int i = 0; i < kSteps; ++i) groups[row].advance(field, step + i);
      });
    };
    if (!in_parallel(groups.size(), 6. * kSteps * groups[0].lanes * size, work))
      throw std::bad_alloc();
    std::vector<std::tuple<uint32_t, int, const float*>> order;
    for (const Walkers& group : groups)
      for (const auto& one : group.finishes)
        order.emplace_back(one.step, one.lane, &group.made[one.place]);
    std::sort(order.begin(), order.end());
    for (const auto& [_, lane, made] : order) {
      if (job[lane] < count) std::copy_n(made, size, fields + job[lane] * size), ++finished;
      job[lane] = started++;
    }
    for (Walkers& group : groups) group.finishes.clear(), group.made.clear();
  }
  return true;
}
