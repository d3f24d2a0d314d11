#include <Eigen/SVD>

#include "linalg/dense_solvers.hpp"

namespace lrcore::detail {

Svd direct_svd(const Mat& a) {
  if (a.size() == 0) return {Mat(a.rows(), 0), Vec(), Mat(a.cols(), 0)};
  constexpr int kThin = Eigen::ComputeThinU | Eigen::ComputeThinV;
#if EIGEN_VERSION_AT_LEAST(3, 4, 90)
  const Eigen::BDCSVD<Mat, kThin> svd(a);
#else
  const Eigen::BDCSVD<Mat> svd(a, kThin);
#endif
  require(svd.info() == Eigen::Success, "the SVD met NaN or infinity");
  return {svd.matrixU(), svd.singularValues(), svd.matrixV()};
}

}  // namespace lrcore::detail
