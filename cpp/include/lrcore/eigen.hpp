// Adapters for the caller's own Eigen. They are inline, so no Eigen object enters the library, and
// the caller's Eigen version and compiler flags need not be the library's.
#pragma once

#include <Eigen/Core>

#include "lrcore/lrcore.hpp"

namespace lrcore {

/// A view of a matrix, a Map, a Ref or a block, of either order. It must outlive the view.
template <class Derived>
MatrixView<const typename Derived::Scalar> view(const Eigen::DenseBase<Derived>& matrix) {
  static_assert((Derived::Flags & Eigen::DirectAccessBit) != 0,
                "lrcore::view needs stored values: assign the expression to a matrix first");
  const Derived& stored = matrix.derived();
  return {stored.data(), stored.rows(), stored.cols(), stored.rowStride(), stored.colStride()};
}

/// A temporary matrix would be gone before its view was used.
template <class Derived>
void view(Eigen::PlainObjectBase<Derived>&& matrix) = delete;

/// A copy as an Eigen matrix.
inline Eigen::MatrixXd to_eigen(const Matrix& matrix) {
  return Eigen::Map<const Eigen::MatrixXd>(matrix.values.data(), matrix.rows, matrix.cols);
}

/// The dense U diag(s) Vᵀ.
inline Eigen::MatrixXd to_eigen(const Factors& factors) {
  const Eigen::Map<const Eigen::VectorXd> s(factors.s.data(), factors.rank());
  return to_eigen(factors.U) * s.asDiagonal() * to_eigen(factors.V).transpose();
}

}  // namespace lrcore
