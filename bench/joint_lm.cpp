// Rank-4 factorisation by Ceres' Levenberg-Marquardt on both factors, from Gaussian starts.
// Reads "rows cols starts", then "row col value" lines. Prints each start's RMS and seconds.
#include <ceres/ceres.h>

#include <cmath>
#include <iostream>
#include <random>
#include <vector>

namespace {

constexpr int kRank = 4;

class Entry final : public ceres::SizedCostFunction<1, kRank, kRank> {
 public:
  explicit Entry(double value) : value_(value) {}

  bool Evaluate(double const* const* factors, double* residual, double** jacobians) const override {
    *residual = -value_;
    for (int k = 0; k < kRank; ++k) {
      *residual += factors[0][k] * factors[1][k];
      for (int side = 0; jacobians != nullptr && side < 2; ++side) {
        if (jacobians[side] != nullptr) jacobians[side][k] = factors[1 - side][k];
      }
    }
    return true;
  }

 private:
  double value_;
};

}  // namespace

int main() {
  std::size_t rows = 0;
  std::size_t cols = 0;
  unsigned starts = 0;
  std::cin >> rows >> cols >> starts;
  std::vector<double> factors((rows + cols) * kRank);
  ceres::Problem problem;
  std::size_t row = 0;
  std::size_t col = 0;
  for (double value = 0; std::cin >> row >> col >> value;) {
    problem.AddResidualBlock(new Entry(value), nullptr, &factors[row * kRank],
                             &factors[(rows + col) * kRank]);
  }
  ceres::Solver::Options options;
  options.linear_solver_type = ceres::DENSE_SCHUR;
  options.max_num_iterations = 300;
  options.function_tolerance = 1e-9;
  for (unsigned seed = 0; seed < starts; ++seed) {
    std::mt19937 rng(seed);
    std::normal_distribution<double> normal;
    for (double& value : factors) value = normal(rng);
    ceres::Solver::Summary summary;
    ceres::Solve(options, &problem, &summary);
    std::cout.precision(10);
    std::cout << std::sqrt(2 * summary.final_cost / problem.NumResiduals()) << ' '
              << summary.total_time_in_seconds << '\n';
  }
}
