// Parallel products in which one operand is skinny.
#pragma once

#include "linalg/common.hpp"
#include "linalg/parallel.hpp"
#include "linalg/tiles.hpp"
#include "lrcore/linear_map.hpp"

namespace lrcore::detail {

constexpr Index kRowStep = 24;  // Whole tiles in either precision.

template <class M>
auto block_of(M& matrix) {
  return Block<std::remove_pointer_t<decltype(matrix.data())>>{matrix.data(), matrix.outerStride()};
}

template <class M>
auto const_block_of(const M& matrix) {
  return block_of(matrix);
}

template <class M>
MatrixView<const typename M::Scalar> view_of(const M& matrix) {
  return {matrix.data(), matrix.rows(), matrix.cols(), matrix.rowStride(), matrix.colStride()};
}

/// C = or += A B.
template <class T>
void multiply(const InOf<T>& a, const InOf<T>& b, OutOf<T> c, Update update);

/// Aᵀ B.
template <class T>
MatrixOf<T> inner_products(const InOf<T>& a, const InOf<T>& b);

inline Mat product(const In& a, const In& b) {
  Mat c(a.rows(), b.cols());
  multiply<double>(a, b, c, Update::kAssign);
  return c;
}

inline void add_product(const In& a, const In& b, const OutOf<double>& c) {
  multiply<double>(a, b, c, Update::kAdd);
}

inline Mat inner(const In& a, const In& b) { return inner_products<double>(a, b); }

/// Xᵀ X, for half the work.
Mat gram(const In& x);

/// X B in X's own memory, for a B that is not wide.
Mat product_in_place(Mat x, const In& b);

/// Rows of a matrix of this width that fit in the second-level cache beside a stream.
template <class T>
Index cached_rows(Index width) {
  constexpr Index kCacheBytes = Index{192} * 1024;
  const Index rows = kCacheBytes / (Index{sizeof(T)} * std::max<Index>(width, 1));
  return std::max<Index>(rows / kRowStep, 8) * kRowStep;
}

/// Calls task(first, count) in parallel for cache-sized runs of a tall matrix's rows. `work` is the
/// multiply-adds for each of its entries.
template <class Task>
void for_row_runs(Index rows, Index cols, Index work, const Task& task) {
  const int parts = parts_for(static_cast<double>(rows * cols) * static_cast<double>(work));
  const Index run = cached_rows<double>(2 * cols);
  run_parts(parts, [&](int part) {
    const Range own = share(rows, part, parts, kRowStep);
    for (Index first = own.begin; first < own.end; first += run)
      task(first, std::min(run, own.end - first));
  });
}

/// A x, or Aᵀ x. Throws if the result is not finite.
Mat applied(const LinearMap& a, const Mat& x, bool transposed = false);

}  // namespace lrcore::detail
