// Robust PCA of a stack with one frame in each row: lrcore.rpca(frames, 2).
#include <lrcore/eigen.hpp>

#include "text_matrix.hpp"

int main() {
  return filter([](const Eigen::MatrixXd& frames) {
    constexpr lrcore::Index kRank = 2;
    lrcore::AdmSweep sweep(lrcore::Observations(lrcore::view(frames)));
    // The threshold starts at the brightest pixel, and falls until it is rounding error.
    double threshold = frames.cwiseAbs().maxCoeff();
    for (int iteration = 0; iteration < 120; ++iteration, threshold /= 1.2) {
      sweep.project({lrcore::Influence::kMultiplier, threshold, threshold / 1.2}, kRank);
      sweep.accept(static_cast<lrcore::Index>(sweep.singular_values().size()));
    }
    return lrcore::to_eigen(sweep.estimate());
  });
}
