// Adapters for the caller's own Eigen. They are inline, so no Eigen object enters the library, and
// the caller's Eigen version and compiler flags need not be the library's.
#pragma once

#include <Eigen/Core>
#include <Eigen/SparseCore>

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
template <class Derived>
void view(const Eigen::PlainObjectBase<Derived>&& matrix) = delete;

/// A copy as an Eigen matrix.
inline Eigen::MatrixXd to_eigen(const Matrix& matrix) {
  using Stored = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::ColMajor>;
  return Eigen::Map<const Stored>(matrix.values.data(), matrix.rows, matrix.cols);
}

/// The dense U diag(s) Vᵀ.
inline Eigen::MatrixXd to_eigen(const Factors& factors) {
  const Eigen::Map<const Eigen::VectorXd> s(factors.s.data(), factors.rank());
  return to_eigen(factors.U) * s.asDiagonal() * to_eigen(factors.V).transpose();
}

inline Eigen::SparseMatrix<double> to_eigen(const Triplets& cells) {
  std::vector<Eigen::Triplet<double>> list;
  list.reserve(cells.values.size());
  for (std::size_t i = 0; i < cells.values.size(); ++i)
    list.emplace_back(cells.row_of[i], cells.col_of[i], cells.values[i]);
  Eigen::SparseMatrix<double> result(cells.rows, cells.cols);
  result.setFromTriplets(list.begin(), list.end());
  return result;
}

namespace internal {

/// Calls solve(observations). Dense floats and doubles with contiguous rows or columns are read in
/// place, and anything else is copied.
template <class Derived, class Solve>
Solution on_observations(const Eigen::EigenBase<Derived>& matrix, const Solve& solve) {
  static_assert(std::is_arithmetic_v<typename Derived::Scalar>,
                "lrcore's solvers need real values");
  using T = std::conditional_t<std::is_same_v<typename Derived::Scalar, float>, float, double>;
  if constexpr (std::is_base_of_v<Eigen::DenseBase<Derived>, Derived>) {
    constexpr int kOrder = Derived::IsRowMajor ? Eigen::RowMajor : Eigen::ColMajor;
    const Eigen::Ref<const Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic, kOrder>> stored(
        matrix.derived().matrix().template cast<T>());
    return solve(Observations(view(stored)));
  } else {
    Eigen::SparseMatrix<T, Eigen::RowMajor, std::int32_t> rows =
        matrix.derived().template cast<T>();
    rows.makeCompressed();
    const std::vector<Index> offsets(rows.outerIndexPtr(), rows.outerIndexPtr() + rows.rows() + 1);
    return solve(Observations(SparseView<T>{rows.valuePtr(), rows.innerIndexPtr(), offsets.data(),
                                            rows.rows(), rows.cols()}));
  }
}

}  // namespace internal

// The solvers of <lrcore/solve.hpp>, for dense and sparse matrices and expressions. NaN and an
// absent entry are gaps, but to svd() and svt() an absent entry is zero.

template <class Derived>
Solution svd(const Eigen::EigenBase<Derived>& matrix, Index rank,
             const SolveOptions& options = {}) {
  return internal::on_observations(
      matrix, [&](const Observations& data) { return svd(data, rank, options); });
}

template <class Derived>
Solution svt(const Eigen::EigenBase<Derived>& matrix, double threshold,
             const SolveOptions& options = {}) {
  return internal::on_observations(
      matrix, [&](const Observations& data) { return svt(data, threshold, options); });
}

template <class Derived>
Solution pcp(const Eigen::EigenBase<Derived>& matrix, const PcpOptions& options = {}) {
  return internal::on_observations(matrix,
                                   [&](const Observations& data) { return pcp(data, options); });
}

template <class Derived>
Solution rpca(const Eigen::EigenBase<Derived>& matrix, Index rank,
              const SolveOptions& options = {}) {
  return internal::on_observations(
      matrix, [&](const Observations& data) { return rpca(data, rank, options); });
}

template <class Derived>
Solution complete(const Eigen::EigenBase<Derived>& matrix, Index rank,
                  const SolveOptions& options = {}) {
  return internal::on_observations(
      matrix, [&](const Observations& data) { return complete(data, rank, options); });
}

template <class Derived>
Solution factorize(const Eigen::EigenBase<Derived>& matrix, Index rank,
                   const FactorizeOptions& options = {}) {
  return internal::on_observations(
      matrix, [&](const Observations& data) { return factorize(data, rank, options); });
}

}  // namespace lrcore
