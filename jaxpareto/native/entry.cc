// The CPU kernels as XLA calls them. XLA checks each argument against its type in a `*_binding`.
#include "maxima.h"
#include "plan.h"
#include "threads.h"
#include "walk.h"
#include "xla/ffi/api/ffi.h"

namespace {

namespace ffi = xla::ffi;

using Doubles = ffi::Buffer<ffi::F64>;
using Floats = ffi::Buffer<ffi::F32>;
using Indices = ffi::Buffer<ffi::S32>;
using Roles = ffi::Buffer<ffi::S8>;
using Bits = ffi::Buffer<ffi::U32>;
using Flags = ffi::Buffer<ffi::PRED>;

template <class Buffer>
using Out = ffi::Result<Buffer>;

// Floats that are the members of one struct after another.
template <class Struct>
Struct* structs(const Floats& members) {
  return reinterpret_cast<Struct*>(members.typed_data());
}

// A row of a (rows, columns) array. For numbers with tangents, it has a third axis of two.
template <class Real>
Real* row_of(const Doubles& array, int64_t row) {
  return reinterpret_cast<Real*>(array.typed_data()) + row * array.dimensions()[1];
}

// That row of a result, set to `value`.
template <class Real = double>
Real* filled_row(Out<Doubles>& result, int64_t row, double value) {
  Real* own = row_of<Real>(*result, row);
  std::fill_n(own, result->dimensions()[1], value * Real(1));
  return own;
}

// The terms of a lattice sweep, one a row. The members are as in `Term`. All may share `pairs`.
struct Batch {
  Doubles pairs, latent, numbers;
  Indices slots;
  Roles role;
  Flags integrated;
  // Which rows are no padding.
  Flags live;

  int64_t count() const { return latent.dimensions()[0]; }
  int size() const { return latent.dimensions()[1]; }

  template <class Real>
  Term<Real> term(int64_t row) const {
    return {size(),
            row_of<Real>(pairs, pairs.dimensions()[0] == 1 ? 0 : row),
            row_of<Real>(latent, row),
            row_of<Real>(numbers, row),
            slots.typed_data() + row * (size() + 1),
            role.typed_data() + row * size(),
            integrated.typed_data()[row]};
  }
};

auto batch_binding() {
  return ffi::Ffi::Bind()
      .Arg<Doubles>()  // pairs
      .Arg<Doubles>()  // latent
      .Arg<Doubles>()  // numbers
      .Arg<Indices>()  // slots
      .Arg<Roles>()    // role
      .Arg<Flags>()    // integrated
      .Arg<Flags>();   // live
}

ffi::Error verdict(bool done) {
  return done ? ffi::Error::Success()
              : ffi::Error(ffi::ErrorCode::kResourceExhausted, "out of memory");
}

// Each term's order and proposal.
template <template <class> class Model>
ffi::Error plan(Doubles pairs, Doubles latent, Doubles numbers, Indices slots, Roles role,
                Flags integrated, Flags live, Out<Indices> orders, Out<Floats> all_means,
                Out<Floats> origins, Out<Floats> tunings) {
  const Batch batch{pairs, latent, numbers, slots, role, integrated, live};
  const int n = batch.size(), area = n * (kFeatures + n);
  return verdict(in_parallel(batch.count(), 1000. * n, [&](Rows& rows) {
    Conditioned<Model, Number<0>> state(n);
    Planner planner(n);
    rows.each([&](int64_t row) {
      int32_t* order = orders->typed_data() + row * n;
      float* means = all_means->typed_data() + row * area;
      Outline* origin = structs<Outline>(*origins) + row * n;
      Tuning& tuning = structs<Tuning>(*tunings)[row] = {};
      std::iota(order, order + n, 0);
      std::fill_n(means, area, 0);
      std::fill_n(origin, n, Outline{});
      const Term<double> term = batch.term<double>(row);
      if (live.typed_data()[row] && state.set(term))
        planner.run(term, state, order, means, origin, tuning);
    });
  }));
}

auto plan_binding() {
  return batch_binding()
      .Ret<Indices>()  // orders
      .Ret<Floats>()   // all_means
      .Ret<Floats>()   // origins
      .Ret<Floats>();  // tunings
}

// Each term's log value. Unless `guided`, the three parts of a plan are empty, and at `order` 0 so
// are the derivatives. At order 2 the three inputs and the three derivatives have tangents.
template <template <class> class Model>
ffi::Error evaluate(Doubles pairs, Doubles latent, Doubles numbers, Indices slots, Roles role,
                    Flags integrated, Flags live, Floats coefficients, Bits generator, Bits shifts,
                    Bits offsets, Floats means, Floats origins, Floats tunings, Indices plans,
                    Out<Doubles> values, Out<Doubles> by_pairs, Out<Doubles> by_latent,
                    Out<Doubles> by_numbers, int64_t num_points, bool guided, int64_t order) {
  const Batch batch{pairs, latent, numbers, slots, role, integrated, live};
  const int n = batch.size();
  const Normal normal = *structs<Normal>(coefficients);
  const auto guide_of = [&](int64_t row) {
    if (!guided) return Guide{};
    row = plans.typed_data()[row];
    return Guide{means.typed_data() + row * n * (kFeatures + n),
                 structs<Outline>(origins) + row * n, structs<Tuning>(tunings)[row]};
  };
  const auto sweep_rows = [&](auto number, Rows& rows) {
    using N = decltype(number);
    using Real = typename N::Real;
    constexpr int K = N::kSlopes;
    Conditioned<Model, N> state(n);
    Sweep<Real> sweep(n);
    Adjoint<Real> adjoint(K ? n : 0);
    rows.each([&](int64_t row) {
      const Term<Real> term = batch.term<Real>(row);
      const bool is_live = live.typed_data()[row], sound = is_live && state.set(term);
      double& result = values->typed_data()[row] = is_live && !sound ? NAN : 0;
      Real* own_pairs = K ? filled_row<Real>(by_pairs, row, result) : nullptr;
      Real* own_latent = K ? filled_row<Real>(by_latent, row, result) : nullptr;
      Real* own_numbers = K ? filled_row<Real>(by_numbers, row, result) : nullptr;
      if (!sound) return;
      N value = N::constant(0);
      if (state.censored || Model<N>::kAlwaysSweeps) {
        const uint32_t* shift = shifts.typed_data() + row * (n + 2);
        const Rule rule{generator.typed_data(), shift, offsets.typed_data()[row], {}};
        value = sweep.run(term, state, guide_of(row), rule, normal, num_points, adjoint);
      }
      result = plain(value.v + state.given.log_factor.v - state.log_determinant);
      if constexpr (K > 0) adjoint.finish(term, state, value, own_pairs, own_latent, own_numbers);
    });
  };
  return verdict(in_parallel(batch.count(), 500 + 1.5 * n * num_points, [&](Rows& rows) {
    constexpr int K = 2 + Model<Number<0>>::kNumbers;
    if (order == 2) return sweep_rows(Dual<Tangent<double>, K>{}, rows);
    if (order == 1) return sweep_rows(Number<K>{}, rows);
    sweep_rows(Number<0>{}, rows);
  }));
}

auto evaluate_binding() {
  return batch_binding()
      .Arg<Floats>()   // coefficients
      .Arg<Bits>()     // generator
      .Arg<Bits>()     // shifts
      .Arg<Bits>()     // offsets
      .Arg<Floats>()   // means
      .Arg<Floats>()   // origins
      .Arg<Floats>()   // tunings
      .Arg<Indices>()  // plans: the row of those three that each term takes
      .Ret<Doubles>()  // values
      .Ret<Doubles>()  // by_pairs
      .Ret<Doubles>()  // by_latent
      .Ret<Doubles>()  // by_numbers
      .Attr<int64_t>("num_points")
      .Attr<bool>("guided")
      .Attr<int64_t>("order");
}

// Max-stable fields, and whether all were `complete` before the `patience` ran out.
ffi::Error draw_fields(Floats root, Floats gamma, Floats alpha, Bits seeds, Floats patience,
                       Out<Floats> fields, Out<Flags> complete, int64_t lanes) {
  const int64_t count = fields->dimensions()[0], sites = fields->dimensions()[1];
  std::fill_n(fields->typed_data(), count * sites, 0);
  const Field field{root.typed_data(),  gamma.typed_data(), *alpha.typed_data(),
                    seeds.typed_data(), int(sites),         int(lanes)};
  try {
    *complete->typed_data() = walk(field, *patience.typed_data(), count, fields->typed_data());
  } catch (const std::exception&) {
    return verdict(false);
  }
  return verdict(true);
}

auto draw_fields_binding() {
  return ffi::Ffi::Bind()
      .Arg<Floats>()  // root
      .Arg<Floats>()  // gamma
      .Arg<Floats>()  // alpha
      .Arg<Bits>()    // seeds
      .Arg<Floats>()  // patience
      .Ret<Floats>()  // fields
      .Ret<Flags>()   // complete
      .Attr<int64_t>("lanes");
}

// Each year's pairwise log-likelihood. Without a `gradient`, the derivatives are empty.
ffi::Error sum_pairs(Doubles gamma, Doubles alpha, Doubles log_z, Flags seen, Indices pairs,
                     Doubles weights, Floats student, Out<Doubles> values, Out<Doubles> by_gamma,
                     Out<Doubles> by_alpha, Out<Doubles> by_log_z, bool gradient) {
  const int64_t years = gamma.dimensions()[0], count = gamma.dimensions()[1];
  const int64_t sites = log_z.dimensions()[1];
  const auto year = gradient ? log_year<4> : log_year<0>;
  return verdict(in_parallel(years, 500 + 20. * count, [&](Rows& rows) {
    rows.each([&](int64_t row) {
      double* own_gamma = gradient ? filled_row(by_gamma, row, 0) : nullptr;
      double* own_alpha = gradient ? &(by_alpha->typed_data()[row] = 0) : nullptr;
      double* own_log_z = gradient ? filled_row(by_log_z, row, 0) : nullptr;
      values->typed_data()[row] =
          year(*structs<Student>(student), count, pairs.typed_data(), weights.typed_data(),
               seen.typed_data() + row * sites, gamma.typed_data() + row * count,
               alpha.typed_data()[row], log_z.typed_data() + row * sites, own_gamma, own_alpha,
               own_log_z);
    });
  }));
}

auto sum_pairs_binding() {
  return ffi::Ffi::Bind()
      .Arg<Doubles>()  // gamma
      .Arg<Doubles>()  // alpha
      .Arg<Doubles>()  // log_z
      .Arg<Flags>()    // seen
      .Arg<Indices>()  // pairs
      .Arg<Doubles>()  // weights
      .Arg<Floats>()   // student
      .Ret<Doubles>()  // values
      .Ret<Doubles>()  // by_gamma
      .Ret<Doubles>()  // by_alpha
      .Ret<Doubles>()  // by_log_z
      .Attr<bool>("gradient");
}

}  // namespace

#pragma GCC visibility push(default)

XLA_FFI_DEFINE_HANDLER_SYMBOL(elliptical_plan, plan<Elliptical>, plan_binding());
XLA_FFI_DEFINE_HANDLER_SYMBOL(elliptical, evaluate<Elliptical>, evaluate_binding());
XLA_FFI_DEFINE_HANDLER_SYMBOL(mixture_plan, plan<Mixture>, plan_binding());
XLA_FFI_DEFINE_HANDLER_SYMBOL(mixture, evaluate<Mixture>, evaluate_binding());
XLA_FFI_DEFINE_HANDLER_SYMBOL(maxima, sum_pairs, sum_pairs_binding());
XLA_FFI_DEFINE_HANDLER_SYMBOL(max_stable, draw_fields, draw_fields_binding());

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
