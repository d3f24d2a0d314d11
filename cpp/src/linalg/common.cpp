#include "linalg/common.hpp"

namespace lrcore::detail {

Mat copied(ConstView view) {
  require(view.rows >= 0 && view.cols >= 0 && (view.data != nullptr || view.rows * view.cols == 0),
          "a matrix argument has a negative size, or is a null pointer");
  Mat result(view.rows, view.cols);
  for (Index j = 0; j < view.cols; ++j) {
    for (Index i = 0; i < view.rows; ++i) result(i, j) = view(i, j);
  }
  require(result.allFinite(), "a matrix argument holds NaN or infinity");
  return result;
}

Matrix exported(const In& matrix) {
  Matrix result(matrix.rows(), matrix.cols());
  Eigen::Map<Mat>(result.values.data(), result.rows, result.cols) = matrix;
  return result;
}

Factors exported(const Svd& svd) {
  return {exported(svd.U), {svd.s.begin(), svd.s.end()}, exported(svd.V)};
}

Svd imported(const Factors& factors, Index rows, Index cols) {
  if (factors.rank() == 0) return {Mat(rows, 0), Vec(), Mat(cols, 0)};
  require(factors.U.rows == rows && factors.V.rows == cols && factors.U.cols == factors.rank() &&
              factors.V.cols == factors.rank(),
          "the factors' shapes do not match the matrix");
  Svd svd{mapped(factors.U), mapped(factors.s), mapped(factors.V)};
  require(svd.U.allFinite() && svd.s.allFinite() && svd.V.allFinite(),
          "the factors hold NaN or infinity");
  return svd;
}

Mat random_matrix(Index rows, Index cols, Rng& rng) {
  Mat result(rows, cols);
  for (double& value : result.reshaped()) {
    value = static_cast<double>(static_cast<std::int64_t>(rng())) * 0x1p-63;
  }
  return result;
}

}  // namespace lrcore::detail
