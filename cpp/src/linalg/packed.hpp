// Symmetric matrices, stored as their lower triangles, column by column.
#pragma once

#include "linalg/common.hpp"

namespace lrcore::detail {

constexpr Index packed_size(Index size) { return size * (size + 1) / 2; }

/// Calls visit(column, where it starts, its length) for each column of the triangle.
template <class Visit>
EIGEN_ALWAYS_INLINE void for_packed_columns(Index size, const Visit& visit) {
  for (Index j = 0, at = 0; j < size; at += size - j, ++j) visit(j, at, size - j);
}

/// Writes the triangle of `full` + factor · x xᵀ.
inline void pack(const Mat& full, double factor, const double* x, Index size, double* packed) {
  for_packed_columns(size, [&](Index j, Index at, Index length) {
    const double* __restrict column = full.data() + j * full.rows() + j;
    double* __restrict out = packed + at;
    const double own = factor * x[j];
    for (Index i = 0; i < length; ++i) out[i] = column[i] + own * x[j + i];
  });
}

/// Writes factor times the triangle into the same triangle of `full`.
inline void unpack_lower(const double* packed, double factor, Index size, Mat& full) {
  for_packed_columns(size, [&](Index j, Index at, Index length) {
    const double* __restrict column = packed + at;
    double* __restrict out = &full(j, j);
    for (Index i = 0; i < length; ++i) out[i] = factor * column[i];
  });
}

/// Writes both triangles of `full`.
inline void unpack(const double* packed, Index size, Mat& full) {
  for_packed_columns(size, [&](Index j, Index at, Index length) {
    for (Index i = 0; i < length; ++i) full(j, j + i) = full(j + i, j) = packed[at + i];
  });
}

/// The trace of the product of two packed matrices.
inline double packed_trace(const double* a, const double* b, Index size) {
  using Packed = Eigen::Map<const Vec>;
  double diagonal = 0;
  for_packed_columns(size, [&](Index, Index at, Index) { diagonal += a[at] * b[at]; });
  return 2 * Packed(a, packed_size(size)).dot(Packed(b, packed_size(size))) - diagonal;
}

}  // namespace lrcore::detail
