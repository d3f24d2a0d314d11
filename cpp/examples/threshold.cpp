// Singular value thresholding at 0.1: lrcore.svt(A, 0.1).
#include <lrcore/eigen.hpp>

#include "text_matrix.hpp"

int main() {
  return filter([](const Eigen::MatrixXd& a) {
    const lrcore::Observations data(lrcore::view(a));
    const auto map = lrcore::as_linear_map(data);
    lrcore::Frsvt svt;
    // Each step starts from the last one's basis. A basis that is wide enough ends in a full SVD.
    for (auto step = svt.step(*map, {0.1}); !step.exact; step = svt.step(*map, {0.1})) {
      if (step.complete && svt.error(*map) < 1e-9) break;
      svt.widen(step.width + 8);
    }
    return lrcore::to_eigen(svt.result());
  });
}
