// Alternating least squares on observed entries: every line is a small problem of its own.
#include <utility>

#include "blocks/block_passes.hpp"
#include "data/maps.hpp"

namespace lrcore::detail {
namespace {

class EntrySolver final : public HalfSolver {
 public:
  EntrySolver(std::unique_ptr<LinePasses> passes, const Census& census)
      : passes_(std::move(passes)),
        largest_(census.largest),
        largest_weight_(census.largest_weight) {
    masses = {passes_->masses(0), passes_->masses(1)};
  }

  [[nodiscard]] double mean() const override { return passes_->total() / masses[0].sum(); }

  double solve(HalfProblem& problem, const Vec& fixed, const Vec& per_weight) override {
    const int side = problem.side;
    // Single precision serves while the residuals, and their fall, are far above its rounding.
    const bool precise = !may_be_single || std::isfinite(problem.robust_scale) ||
                         fall_ < 1e-7 * left_ ||
                         left_ < 1e-9 * largest_ * largest_ * masses[side].sum();
    const SolvePlan plan{fixed, per_weight, precise, std::max(largest_, 1e-300),
                         static_cast<double>((masses[1 - side].array() > 0).count())};
    left_ = passes_->solve(problem, masses[side], plan);
    fall_ = std::abs(std::exchange(last_[side], left_) - left_);
    return left_;
  }

  [[nodiscard]] double squares(const HalfProblem& rows) const override {
    return passes_->squares(rows);
  }

  // Single precision is enough, as this only seeds new components.
  [[nodiscard]] std::unique_ptr<LinearMap> residual(
      const std::array<HalfProblem, 2>& sides) const override {
    const double pull =
        std::min(largest_ * largest_weight_, sides[0].robust_scale * std::sqrt(largest_weight_));
    const auto apply = [this, &sides, pull](bool transposed, const In& x) {
      return passes_->residual_times(sides[transposed ? 1 : 0], x, std::max(pull, 1e-300));
    };
    return function_map(masses[0].size(), masses[1].size(), apply);
  }

 private:
  std::unique_ptr<LinePasses> passes_;
  double largest_;
  double largest_weight_;
  double left_ = INFINITY;
  double fall_ = INFINITY;  // Over a whole sweep.
  std::array<double, 2> last_{INFINITY, INFINITY};
};

}  // namespace

std::unique_ptr<HalfSolver> half_solver(const Observations& data) {
  return std::make_unique<EntrySolver>(line_passes(data, true), data.census());
}

std::unique_ptr<HalfSolver> half_solver(const Blocks& data) {
  return std::make_unique<EntrySolver>(line_passes(data), data.census());
}

}  // namespace lrcore::detail
