#include "linalg/dense_solvers.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <Eigen/QR>

namespace lrcore::detail {

Eigenpairs symmetric_eigenpairs(const Mat& a) {
  if (a.size() == 0) return {};
  const Eigen::SelfAdjointEigenSolver<Mat> solver(a);
  return {solver.eigenvalues().reverse(), solver.eigenvectors().rowwise().reverse()};
}

std::optional<CholeskyPair> cholesky_pair(const Mat& a) {
  const Eigen::LLT<Mat> llt(a);
  if (llt.info() != Eigen::Success) return std::nullopt;
  CholeskyPair pair{llt.matrixU(), Mat::Identity(a.rows(), a.cols())};
  pair.root.triangularView<Eigen::Upper>().solveInPlace(pair.inverse);
  return pair;
}

Orthonormal pivoted_qr(const Mat& x, double tolerance) {
  const Eigen::ColPivHouseholderQR<Mat> qr(x);
  const Mat& packed = qr.matrixQR();
  Index rank = 0;
  while (rank < packed.diagonalSize() &&
         std::abs(packed(rank, rank)) > tolerance * std::abs(packed(0, 0))) {
    ++rank;
  }
  Mat basis = Mat::Identity(x.rows(), rank);
  basis.applyOnTheLeft(qr.householderQ().setLength(rank));
  const Mat upper = packed.topRows(rank).triangularView<Eigen::Upper>();
  const Mat square = upper.leftCols(rank);
  Mat inverse = Mat::Identity(rank, rank);
  square.triangularView<Eigen::Upper>().solveInPlace(inverse);
  Orthonormal result{std::move(basis), Mat(rank, x.cols()), Mat::Zero(x.cols(), rank)};
  for (Index j = 0; j < x.cols(); ++j) {
    const Index source = qr.colsPermutation().indices()[j];
    result.coefficients.col(source) = upper.col(j);
    if (j < rank) result.transform.row(source) = inverse.row(j);
  }
  return result;
}

}  // namespace lrcore::detail
