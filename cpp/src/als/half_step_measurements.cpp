// Alternating least squares through a linear operator.
#include "als/half_step.hpp"
#include "data/measurement_operator.hpp"
#include "linalg/products.hpp"

namespace lrcore::detail {
namespace {

constexpr int kMostSteps = 200;
constexpr double kEnough = 0.01;  // The fall in the squared gradient that ends a half step.

class MeasurementSolver final : public HalfSolver {
 public:
  MeasurementSolver(const Measurements& data, std::uint64_t seed)
      : operator_(data), curvature_(mean_curvature(data, seed)) {
    require(curvature_ > 0,
            "the operator measures nothing: it is zero wherever the weights are not");
    masses = {Vec::Constant(data.rows, curvature_ * static_cast<double>(data.cols)),
              Vec::Constant(data.cols, curvature_ * static_cast<double>(data.rows))};
  }

  [[nodiscard]] double mean() const override { return 0; }

  double solve(HalfProblem& problem, const Vec& fixed, const Vec& per_weight) override {
    const int side = problem.side;
    const Vec ridge = fixed + masses[side][0] * per_weight;
    const Vec scaling = (ridge.array() + curvature_).inverse();
    Vec left = residuals(problem);
    Mat direction = Mat::Zero(problem.coefficients.rows(), ridge.size());
    double norm = INFINITY;
    double enough = 0;
    for (int step = 0; step < kMostSteps; ++step) {
      const Mat gradient = product(operator_.adjoint(side, left), problem.basis) -
                           problem.coefficients * ridge.asDiagonal();
      const double next = gradient.colwise().squaredNorm().dot(scaling);
      if (step == 0) enough = kEnough * next;
      if (next <= enough) break;
      direction = gradient * scaling.asDiagonal() + (next / norm) * direction;
      norm = next;
      const Vec image = operator_.forward(side, direction, problem.basis);
      const double length =
          norm / (weighted_squares(image) + direction.colwise().squaredNorm().dot(ridge));
      if (!std::isfinite(length)) break;
      problem.coefficients += length * direction;
      left -= length * image;
    }
    return weighted_squares(left);
  }

  [[nodiscard]] double squares(const HalfProblem& rows) const override {
    return weighted_squares(residuals(rows));
  }

  [[nodiscard]] std::unique_ptr<LinearMap> residual(
      const std::array<HalfProblem, 2>& sides) const override {
    return owning_map(operator_.adjoint(0, residuals(sides[0])));
  }

 private:
  [[nodiscard]] Vec residuals(const HalfProblem& problem) const {
    return operator_.values() -
           operator_.forward(problem.side, problem.coefficients, problem.basis);
  }
  [[nodiscard]] double weighted_squares(const Vec& y) const {
    return operator_.weights().dot(y.cwiseAbs2());
  }

  MeasurementOperator operator_;
  double curvature_;
};

}  // namespace

std::unique_ptr<HalfSolver> half_solver(const Measurements& data, std::uint64_t seed) {
  return std::make_unique<MeasurementSolver>(data, seed);
}

}  // namespace lrcore::detail
