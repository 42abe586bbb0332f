// The CPU kernels as XLA calls them. Their callers in Python say what the arguments are.
#include "maxima.h"
#include "plan.h"
#include "threads.h"
#include "walk.h"
#include "xla/ffi/api/ffi.h"

namespace {

namespace ffi = xla::ffi;

template <class T>
const T* input(ffi::RemainingArgs& args, int place) {
  return static_cast<const T*>(args.get<ffi::AnyBuffer>(place)->untyped_data());
}

template <class T>
T* output(ffi::RemainingRets& results, int place) {
  return static_cast<T*>((*results.get<ffi::AnyBuffer>(place))->untyped_data());
}

// The first seven arguments of every kernel.
struct Batch {
  int64_t count, n, pairs, numbers;
  Term first;
  const bool *integrated, *live;

  explicit Batch(ffi::RemainingArgs& args) {
    const auto shape = [&](int place) { return args.get<ffi::AnyBuffer>(place)->dimensions(); };
    count = shape(0)[0], pairs = shape(0)[1], n = shape(1)[1], numbers = shape(2)[1];
    first = {int(n),
             input<double>(args, 0),
             input<double>(args, 1),
             input<double>(args, 2),
             input<int32_t>(args, 3),
             input<int8_t>(args, 4),
             false};
    integrated = input<bool>(args, 5), live = input<bool>(args, 6);
  }

  Term operator[](int64_t row) const {
    return {int(n),
            first.pairs + row * pairs,
            first.latent + row * n,
            first.numbers + row * numbers,
            first.slots + row * (n + 1),
            first.role + row * n,
            integrated[row]};
  }
};

ffi::Error verdict(bool done) {
  return done ? ffi::Error::Success()
              : ffi::Error(ffi::ErrorCode::kResourceExhausted, "out of memory");
}

template <template <int> class Model, int K>
ffi::Error evaluate(ffi::RemainingArgs args, ffi::RemainingRets results, int num_points) {
  const Batch batch(args);
  const int n = batch.n;
  const Normal normal = *input<Normal>(args, 7);
  const uint32_t *generator = input<uint32_t>(args, 8), *shift = input<uint32_t>(args, 9);
  const uint32_t* offset = input<uint32_t>(args, 10);
  const bool guided = args.size() > 11;
  const float* means = guided ? input<float>(args, 11) : nullptr;
  const Outline* origin = guided ? input<Outline>(args, 12) : nullptr;
  const Tuning* tuning = guided ? input<Tuning>(args, 13) : nullptr;
  double* out[4] = {};
  for (size_t i = 0; i < results.size(); ++i) out[i] = output<double>(results, i);

  return verdict(in_parallel(batch.count, 500 + 1.5 * n * num_points, [&](Rows& rows) {
    Conditioned<Model, K> state(n);
    Sweep sweep(n);
    Adjoint adjoint(K ? n : 0);
    rows.each([&](int64_t row) {
      const int64_t sizes[] = {1, batch.pairs, n, batch.numbers};
      double* own[4] = {};
      const Term term = batch[row];
      const bool live = batch.live[row], sound = live && state.set(term);
      for (int i = 0; i < (K ? 4 : 1); ++i)
        std::fill_n(own[i] = out[i] + row * sizes[i], sizes[i], live && !sound ? NAN : 0);
      if (!sound) return;
      Number<K> value = Number<K>::constant(0);
      if (state.censored || Model<K>::kAlwaysSweeps) {
        const Guide guide =
            guided ? Guide{means + row * n * (kFeatures + n), origin + row * n, tuning[row]}
                   : Guide{};
        const Rule rule{generator, shift + row * (n + 2), offset[row], {}};
        value = sweep.run(term, state, guide, rule, normal, num_points, adjoint);
      }
      *own[0] = value.v + state.given.log_factor.v - state.log_determinant;
      if constexpr (K > 0) adjoint.finish(term, state, value, own[1], own[2], own[3]);
    });
  }));
}

template <template <int> class Model>
ffi::Error plan(ffi::RemainingArgs args, ffi::RemainingRets results) {
  const Batch batch(args);
  const int n = batch.n, area = n * (kFeatures + n);
  int32_t* order = output<int32_t>(results, 0);
  float* means = output<float>(results, 1);
  Outline* origin = output<Outline>(results, 2);
  Tuning* tuning = output<Tuning>(results, 3);
  return verdict(in_parallel(batch.count, 1000. * n, [&](Rows& rows) {
    Conditioned<Model, 0> state(n);
    Planner planner(n);
    rows.each([&](int64_t row) {
      std::iota(order + row * n, order + (row + 1) * n, 0);
      std::fill_n(means + row * area, area, 0);
      std::fill_n(origin + row * n, n, Outline{});
      tuning[row] = {};
      if (batch.live[row] && state.set(batch[row]))
        planner.run(batch[row], state, order + row * n, means + row * area, origin + row * n,
                    tuning[row]);
    });
  }));
}

// With no points it plans; otherwise it gives the values, and the derivatives if there is room.
template <template <int> class Model>
ffi::Error dispatch(ffi::RemainingArgs args, ffi::RemainingRets results, int64_t num_points) {
  if (!num_points) return plan<Model>(args, results);
  if (results.size() == 1) return evaluate<Model, 0>(args, results, num_points);
  return evaluate<Model, 2 + Model<0>::kNumbers>(args, results, num_points);
}

ffi::Error draw_fields(ffi::RemainingArgs args, ffi::RemainingRets results, int64_t lanes) {
  const auto shape = (*results.get<ffi::AnyBuffer>(0))->dimensions();
  float* fields = output<float>(results, 0);
  std::fill_n(fields, shape[0] * shape[1], 0);
  const Field field{input<float>(args, 0),    input<float>(args, 1), *input<float>(args, 2),
                    input<uint32_t>(args, 3), int(shape[1]),         int(lanes)};
  try {
    *output<bool>(results, 1) = walk(field, *input<float>(args, 4), shape[0], fields);
  } catch (const std::exception&) {
    return verdict(false);
  }
  return verdict(true);
}

template <int K>
ffi::Error sum_pairs(ffi::RemainingArgs args, ffi::RemainingRets results, int64_t sites) {
  const auto shape = args.get<ffi::AnyBuffer>(0)->dimensions();
  const int64_t pairs = shape[1], sizes[] = {1, pairs, 1, sites};
  return verdict(in_parallel(shape[0], 500 + 20. * pairs, [&](Rows& rows) {
    rows.each([&](int64_t row) {
      double* own[4] = {};
      for (int i = 0; i < (K ? 4 : 1); ++i)
        std::fill_n(own[i] = output<double>(results, i) + row * sizes[i], sizes[i], 0);
      *own[0] = log_year<K>(*input<Student>(args, 6), pairs, input<int32_t>(args, 4),
                            input<double>(args, 5), input<bool>(args, 3) + row * sites,
                            input<double>(args, 0) + row * pairs, input<double>(args, 1)[row],
                            input<double>(args, 2) + row * sites, own[1], own[2], own[3]);
    });
  }));
}

ffi::Error maxima_pairs(ffi::RemainingArgs args, ffi::RemainingRets results, int64_t sites) {
  return results.size() == 1 ? sum_pairs<0>(args, results, sites)
                             : sum_pairs<4>(args, results, sites);
}

auto binding() { return ffi::Ffi::Bind().RemainingArgs().RemainingRets().Attr<int64_t>("count"); }

}  // namespace

#pragma GCC visibility push(default)

XLA_FFI_DEFINE_HANDLER_SYMBOL(elliptical, dispatch<Elliptical>, binding());
XLA_FFI_DEFINE_HANDLER_SYMBOL(mixture, dispatch<Mixture>, binding());
XLA_FFI_DEFINE_HANDLER_SYMBOL(maxima, maxima_pairs, binding());
XLA_FFI_DEFINE_HANDLER_SYMBOL(max_stable, draw_fields, binding());

// What this was built from.
extern "C" uint64_t source_digest() { return SOURCE_DIGEST; }

// The widest vectors that this processor has, in bits.
extern "C" int vector_bits() {
#if defined(__x86_64__)
  if (__builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl")) return 512;
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return 256;
#endif
  return 128;
}

#pragma GCC visibility pop
