// Factorising tracks with gaps, two rows for each view: lrcore.solvers.lmgn(tracks, 4).
#include <lrcore/eigen.hpp>

#include "text_matrix.hpp"

int main() {
  return filter([](const Eigen::MatrixXd& tracks) {
    constexpr lrcore::Index kRank = 4;
    const lrcore::Observations data(lrcore::view(tracks));
    lrcore::VarPro solver(data);
    const double size = data.census().largest * std::sqrt(data.census().observed);
    solver.set_estimate(lrcore::random_factors(data.rows(), data.cols(), kRank, size));
    // A ridge that falls to zero leads past the poor minima.
    for (const double share : {1e-3, 1e-4, 1e-5, 1e-6, 0.0}) {
      for (int iteration = 0; iteration < (share > 0 ? 8 : 200); ++iteration) {
        const auto step = solver.step({std::vector<double>(kRank, share * size)});
        if (step.gain <= 1e-10 * step.squares) break;
      }
    }
    return lrcore::to_eigen(solver.estimate());
  });
}
