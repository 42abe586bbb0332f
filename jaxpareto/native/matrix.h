// Small float64 matrices. All work is done on whole registers along the rows.
#pragma once

#include <vector>

#include "tangent.h"

typedef double Doubles __attribute__((vector_size(kBytes), may_alias));

// Entries beyond those in use hold anything, and never reach a result.
template <class Real>
class Matrix {
  static constexpr int kEntries = kBytes / sizeof(Real);

  struct Register {
    Doubles values;
  };
  std::vector<Register> store_;

 public:
  const int stride;

  Matrix(int rows, int columns)
      : store_(rows * (columns / kEntries + 1)), stride((columns / kEntries + 1) * kEntries) {}

  INLINE Real* operator[](int row) { return reinterpret_cast<Real*>(store_.data()) + row * stride; }

  // Columns [first, last) of `out` become scale * (start - sum of weight(i) * row i), for the rows
  // [top, bottom). Other columns in the same registers change too.
  template <class Weight>
  INLINE void reduce(Real* out, const Real* start, Real scale, int top, int bottom, int first,
                     int last, Weight weight) {
    for (int column = first / kEntries * kEntries; column < last; column += kEntries) {
      const auto part = [&](int i) { return *reinterpret_cast<Doubles*>((*this)[i] + column); };
      Doubles even = start ? *reinterpret_cast<const Doubles*>(start + column) : Doubles{}, odd{};
      if constexpr (kHasTangent<Real>) {
        // Values and tangents take turns in a register. `odd` has the weights' tangents.
        for (int i = top; i < bottom; ++i) {
          const Real factor = weight(i);
          even -= factor.v * part(i), odd -= factor.t * part(i);
        }
        for (int k = 0; k < kEntries; ++k)
          out[column + k] = Real(even[2 * k], even[2 * k + 1] + odd[2 * k]) * scale;
      } else {
        int i = top;
        for (; i + 1 < bottom; i += 2) {
          even -= weight(i) * part(i);
          odd -= weight(i + 1) * part(i + 1);
        }
        if (i < bottom) even -= weight(i) * part(i);
        *reinterpret_cast<Doubles*>(out + column) = (even + odd) * scale;
      }
    }
  }

  // From its upper triangle, in place: the transpose of the Cholesky factor, with the inverses of
  // its diagonal in `inverse`. False if a squared pivot is not above `floor`.
  bool factorise(int size, double floor, Real* inverse) {
    Matrix& upper = *this;
    for (int j = 0; j < size; ++j) {
      reduce(upper[j], upper[j], 1, 0, j, j, size, [&](int i) { return upper[i][j]; });
      if (!(floor < upper[j][j])) return false;
      inverse[j] = 1 / sqrt(upper[j][j]);
      reduce(upper[j], upper[j], inverse[j], 0, 0, j, size, [](int) { return 0.; });
    }
    return true;
  }

  // This matrix becomes the inverse of `upper` times itself.
  void solve(Matrix& upper, const Real* inverse, int size) {
    for (int i = size - 1; i >= 0; --i) {
      const Real* row = upper[i];
      reduce((*this)[i], (*this)[i], inverse[i], i + 1, size, 0, size,
             [&](int k) { return row[k]; });
    }
  }
};
