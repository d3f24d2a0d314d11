// Alternating least squares on observed entries: every line is a small problem of its own.
#include <numeric>

#include "line_solver.hpp"
#include "maps.hpp"

namespace lrcore::detail {
namespace {

constexpr Index kWidestCholesky = 20;

class EntrySolver final : public HalfSolver {
 public:
  explicit EntrySolver(const Observations& data) : lines_(data) {
    const auto weighted = [](const auto& lines) { return lines.weights != nullptr; };
    for (int side = 0; side < 2; ++side) {
      const auto& counts = lines_.counts(side);
      masses[side] =
          Eigen::Map<const Eigen::VectorX<Index>>(counts.data(), lines_.size(side)).cast<double>();
      if (!std::visit(weighted, data.impl().lines)) continue;
      sum_over_lines(side, 1, [&](Range range, double&) {
        lines_.read(side, range, [&](const Line& line) {
          masses[side][line.index] = Eigen::Map<const Vec>(line.weights, line.count).sum();
        });
      });
    }
  }

  [[nodiscard]] double mean() const override {
    const double total = sum_over_lines(0, 1, [&](Range range, double& sum) {
      lines_.read(0, range, [&](const Line& line) {
        for (Index i = 0; i < line.count; ++i) sum += line.weight(i) * line.values[i];
      });
    });
    return total / masses[0].sum();
  }

  double solve(HalfProblem& problem, const Vec& fixed, const Vec& per_weight) override {
    const int side = problem.side;
    const Index width = problem.basis.cols();
    const bool iterative = width > kWidestCholesky;
    // Single precision serves for the residuals too, while they are far above its rounding.
    const double largest = lines_.data().census().largest;
    const bool precise = !iterative || std::isfinite(problem.robust_scale) ||
                         left_ < 1e-9 * largest * largest * masses[side].sum();
    const BasisTables tables(problem, precise, iterative ? std::max(largest, 1e-300) : 0);
    const auto occupied = static_cast<double>((masses[1 - side].array() > 0).count());
    left_ = sum_over_lines(
        side, width * std::min(width, kWidestCholesky), [&](Range range, double& sum) {
          LineSolver solver(tables);
          Vec ridge(width);
          lines_.read(side, range, [&](const Line& line) {
            const double mass = masses[side][line.index];
            ridge = fixed + mass * per_weight;
            const double before =
                solver.start(line, problem.coefficients.row(line.index).transpose());
            sum += std::max(before + solver.improve(ridge, mass / occupied), 1e-12 * before);
            problem.coefficients.row(line.index) = solver.coefficients().transpose();
          });
        });
    return left_;
  }

  [[nodiscard]] double squares(const HalfProblem& rows) const override {
    const BasisTables tables(rows, true, 0);
    return sum_over_lines(0, tables.width, [&](Range range, double& sum) {
      LineSolver solver(tables);
      lines_.read(0, range, [&](const Line& line) {
        sum += solver.start(line, rows.coefficients.row(line.index).transpose());
      });
    });
  }

  [[nodiscard]] std::unique_ptr<LinearMap> residual(
      const std::array<HalfProblem, 2>& sides) const override {
    return function_map(lines_.size(0), lines_.size(1),
                        [this, &sides](bool transposed, const In& x) {
                          return residual_times(sides[transposed ? 1 : 0], x);
                        });
  }

 private:
  /// Adds up what task(range, sum) adds, in order. `work` is the cost of one entry.
  template <class Task>
  double sum_over_lines(int side, Index work, const Task& task) const {
    const auto cost = static_cast<double>(work + 8);
    const auto chunks = lines_.chunks(side, cost, 20 * cost);
    std::vector<double> sums(chunks.size());
    for_chunks(chunks, [&](int chunk, Range range) {
      double sum = 0;
      task(range, sum);
      sums[chunk] = sum;
    });
    return std::accumulate(sums.begin(), sums.end(), 0.0);
  }

  // Single precision is enough, as this only seeds new components.
  [[nodiscard]] Mat residual_times(const HalfProblem& problem, const In& x) const {
    const BasisTables tables(problem, true, 0);
    const MatrixOf<float> table = factor_table<float>(x, 0);
    const Census& census = lines_.data().census();
    const double pull = std::min(census.largest * census.largest_weight,
                                 problem.robust_scale * std::sqrt(census.largest_weight));
    const double unit = std::max(pull, 1e-300);
    Mat result(lines_.size(problem.side), x.cols());
    sum_over_lines(problem.side, tables.width + x.cols(), [&](Range range, double&) {
      LineSolver solver(tables);
      Eigen::VectorXf sum(table.rows());
      std::vector<float> pulls;
      lines_.read(problem.side, range, [&](const Line& line) {
        solver.start(line, problem.coefficients.row(line.index).transpose());
        const double* residuals = solver.weighted_residuals();
        pulls.resize(line.count);
        for (Index i = 0; i < line.count; ++i)
          pulls[i] = static_cast<float>(residuals[i] * (1 / unit));
        sum.setZero();
        gather_sum(table, line.at, line.count, pulls.data(), sum.data());
        result.row(line.index) = unit * sum.head(x.cols()).cast<double>().transpose();
      });
    });
    return result;
  }

  TwoWay lines_;
  double left_ = INFINITY;
};

}  // namespace

std::unique_ptr<HalfSolver> half_solver(const Observations& data) {
  return std::make_unique<EntrySolver>(data);
}

}  // namespace lrcore::detail
