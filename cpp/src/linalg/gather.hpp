// Dot products with, and sums of, scattered rows of a factor.
#pragma once

#include <cstdint>

#include "linalg/products.hpp"
#include "linalg/simd.hpp"

namespace lrcore::detail {

/// A factor with each of its rows contiguous and padded with zeros to whole packets. The padding
/// has room for `spare` more values.
template <class T = double>
MatrixOf<T> factor_table(const In& factor, Index spare = 1) {
  MatrixOf<T> table(padded_size<T>(factor.cols() + spare), factor.rows());
  for_row_runs(factor.rows(), table.rows(), 4, [&](Index first, Index count) {
    auto run = table.middleCols(first, count);
    run.setZero();
    run.topRows(factor.cols()) = factor.middleRows(first, count).transpose().cast<T>();
  });
  return table;
}

/// out[i] = table.col(at[i]) · vector, where the vector is padded as the table is.
template <class T>
void gather_dots(const MatrixOf<T>& table, const std::int32_t* at, Index count, const T* vector,
                 T* out);

/// sum += Σ factors[i] · table.col(at[i]).
template <class T>
void gather_sum(const MatrixOf<T>& table, const std::int32_t* at, Index count, const T* factors,
                T* sum);

/// table.col(at[i]) += factors[i] · vector.
template <class T>
void scatter_sum(MatrixOf<double>& table, const std::int32_t* at, Index count, const T* factors,
                 const double* vector);

/// For each line a of a sparse matrix, adds a · (aᵀ table) to `totals`, which is shaped as the
/// table.
void add_gram_products(const Mat& table, const Index* offsets, Index lines, const std::int32_t* at,
                       const double* values, Mat& totals);

}  // namespace lrcore::detail
