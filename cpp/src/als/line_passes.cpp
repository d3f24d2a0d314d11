#include "als/line_passes.hpp"

#include <numeric>

#include "als/line_solver.hpp"

namespace lrcore::detail {
namespace {

class MemoryPasses final : public LinePasses {
 public:
  MemoryPasses(const Observations& data, bool both_sides) : lines_(data, both_sides) {}

  [[nodiscard]] Vec masses(int side) const override {
    const Index* counts = lines_.counts(side).data();
    Vec result = Eigen::Map<const Eigen::VectorX<Index>>(counts, lines_.size(side)).cast<double>();
    const auto weighted = [](const auto& lines) { return lines.weights != nullptr; };
    if (!std::visit(weighted, lines_.data().impl().lines)) return result;
    sum_over_lines(side, 1, [&](Range range, double&) {
      lines_.read(side, range, [&](const Line& line) {
        result[line.index] = Eigen::Map<const Vec>(line.weights, line.count).sum();
      });
    });
    return result;
  }

  [[nodiscard]] double total() const override {
    return sum_over_lines(0, 1, [&](Range range, double& sum) {
      lines_.read(0, range, [&](const Line& line) {
        for (Index i = 0; i < line.count; ++i) sum += line.weight(i) * line.values[i];
      });
    });
  }

  double solve(HalfProblem& problem, const Vec& masses, const SolvePlan& plan) const override {
    const Index width = problem.basis.cols();
    const BasisTables tables(problem, plan);
    const Index work = width * std::min(width, kWidestCholesky);
    return sum_over_lines(problem.side, work, [&](Range range, double& sum) {
      LineSolver solver(tables);
      Vec ridge(width);
      lines_.read(problem.side, range, [&](const Line& line) {
        const double mass = masses[line.index];
        ridge = plan.fixed + mass * plan.per_weight;
        auto own = problem.coefficients.row(line.index);
        sum += solver.improve(line, own.transpose(), ridge, mass / plan.occupied);
        own = solver.coefficients().transpose();
      });
    });
  }

  [[nodiscard]] double squares(const HalfProblem& rows) const override {
    const BasisTables tables(rows, {});
    return sum_over_lines(0, tables.width, [&](Range range, double& sum) {
      LineSolver solver(tables);
      lines_.read(0, range, [&](const Line& line) {
        sum += solver.start(line, rows.coefficients.row(line.index).transpose());
      });
    });
  }

  [[nodiscard]] Mat residual_times(const HalfProblem& problem, const In& x,
                                   double unit) const override {
    const BasisTables tables(problem, {});
    const MatrixOf<float> table = factor_table<float>(x, 0);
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

  LineReader lines_;
};

}  // namespace

std::unique_ptr<LinePasses> line_passes(const Observations& data, bool both_sides) {
  return std::make_unique<MemoryPasses>(data, both_sides);
}

}  // namespace lrcore::detail
