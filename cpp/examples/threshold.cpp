// Singular value thresholding at 0.1.
#include <lrcore/eigen.hpp>

#include "text_matrix.hpp"

int main() {
  return filter(
      [](const Eigen::MatrixXd& a) { return lrcore::to_eigen(lrcore::svt(a, 0.1).estimate); });
}
