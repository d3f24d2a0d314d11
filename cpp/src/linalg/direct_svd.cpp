#include <Eigen/SVD>

#include "linalg/dense_solvers.hpp"

namespace lrcore::detail {

Svd direct_svd(const Mat& a) {
  if (a.size() == 0) return {Mat(a.rows(), 0), Vec(), Mat(a.cols(), 0)};
  const Eigen::BDCSVD<Mat> svd(a, Eigen::ComputeThinU | Eigen::ComputeThinV);
  require(svd.info() == Eigen::Success, "the SVD met NaN or infinity");
  return {svd.matrixU(), svd.singularValues(), svd.matrixV()};
}

}  // namespace lrcore::detail
