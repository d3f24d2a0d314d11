// A loop of your own on the kernels: robust PCA that leaves the two leading singular values free,
// and shrinks the rest (the partial sum of Oh, Tai, Bazin, Kim and Kweon).
#include <lrcore/eigen.hpp>

#include "text_matrix.hpp"

int main() {
  return filter([](const Eigen::MatrixXd& frames) {
    constexpr std::size_t kFree = 2;
    constexpr lrcore::Index kWidth = 8;
    const double lambda = 1 / std::sqrt(std::max(frames.rows(), frames.cols()));
    lrcore::AdmSweep sweep(lrcore::Observations(lrcore::view(frames)));
    lrcore::AdmSchedule schedule(sweep);
    for (int iteration = 0; iteration < 500; ++iteration) {
      const double next = schedule.next_threshold();
      const auto report =
          sweep.project({lrcore::Influence::kMultiplier, schedule.threshold, next}, kWidth);
      std::vector<double> kept;
      for (const double value : sweep.singular_values()) {
        const double shrunk = kept.size() < kFree ? value : value - next / lambda;
        if (shrunk > 0) kept.push_back(shrunk);
      }
      if (schedule.advance(next, report, sweep.accept_shrunk(kept), kept) < 1e-8) break;
    }
    return lrcore::to_eigen(sweep.estimate());
  });
}
