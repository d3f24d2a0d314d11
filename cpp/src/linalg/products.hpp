// Parallel products in which one operand is skinny.
#pragma once

#include "linalg/common.hpp"
#include "linalg/tiles.hpp"
#include "lrcore/linear_map.hpp"

namespace lrcore::detail {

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

/// A x, or Aᵀ x. Throws if the result is not finite.
Mat applied(const LinearMap& a, const Mat& x, bool transposed = false);

}  // namespace lrcore::detail
