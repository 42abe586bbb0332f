// Small float64 matrices. All work is done on whole registers along the rows.
#pragma once

#include <vector>

#include "pack.h"

typedef double Doubles __attribute__((vector_size(kBytes), may_alias));
constexpr int kDoubles = kBytes / 8;

// Entries beyond those in use hold anything, and never reach a result.
class Matrix {
  struct Register {
    Doubles values;
  };
  std::vector<Register> store_;

 public:
  const int stride;

  Matrix(int rows, int columns)
      : store_(rows * (columns / kDoubles + 1)), stride((columns / kDoubles + 1) * kDoubles) {}

  INLINE double* operator[](int row) {
    return reinterpret_cast<double*>(store_.data()) + row * stride;
  }

  // Columns [first, last) of `out` become scale * (start - sum of weight(i) * row i), for the rows
  // [top, bottom). Other columns in the same registers change too.
  template <class Weight>
  INLINE void reduce(double* out, const double* start, double scale, int top, int bottom, int first,
                     int last, Weight weight) {
    for (int column = first / kDoubles * kDoubles; column < last; column += kDoubles) {
      const auto part = [&](int i) { return *reinterpret_cast<Doubles*>((*this)[i] + column); };
      Doubles even = start ? *reinterpret_cast<const Doubles*>(start + column) : Doubles{}, odd{};
      int i = top;
      for (; i + 1 < bottom; i += 2) {
        even -= weight(i) * part(i);
        odd -= weight(i + 1) * part(i + 1);
      }
      if (i < bottom) even -= weight(i) * part(i);
      *reinterpret_cast<Doubles*>(out + column) = (even + odd) * scale;
    }
  }

  // From its upper triangle, in place: the transpose of the Cholesky factor, with the inverses of
  // its diagonal in `inverse`. False if a squared pivot is not above `floor`.
  bool factorise(int size, double floor, double* inverse) {
    Matrix& upper = *this;
    for (int j = 0; j < size; ++j) {
      reduce(upper[j], upper[j], 1, 0, j, j, size, [&](int i) { return upper[i][j]; });
      if (!(upper[j][j] > floor)) return false;
      inverse[j] = 1 / sqrt(upper[j][j]);
      reduce(upper[j], upper[j], inverse[j], 0, 0, j, size, [](int) { return 0.; });
    }
    return true;
  }

  // This matrix becomes the inverse of `upper` times itself.
  void solve(Matrix& upper, const double* inverse, int size) {
    for (int i = size - 1; i >= 0; --i) {
      const double* row = upper[i];
      reduce((*this)[i], (*this)[i], inverse[i], i + 1, size, 0, size,
             [&](int k) { return row[k]; });
    }
  }
};
