// Robust PCA of a stack with one frame in each row, at rank 2.
#include <lrcore/eigen.hpp>

#include "text_matrix.hpp"

int main() {
  return filter([](const Eigen::MatrixXd& frames) {
    const lrcore::Solution split = lrcore::rpca(frames, 2);
    std::cerr << split.stop_reason << " after " << split.iterations << " iterations, with "
              << split.outliers.values.size() << " foreground pixels\n";
    return lrcore::to_eigen(split.estimate);
  });
}
