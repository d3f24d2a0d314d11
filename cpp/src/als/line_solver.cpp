#include "als/line_solver.hpp"

namespace lrcore::detail {
namespace {

// A line need not be solved better than the other side is known. This is the fall in the squared
// gradient that ends its conjugate gradients.
constexpr float kLineFall = 0.01F;

}  // namespace

BasisTables::BasisTables(const HalfProblem& problem, const SolvePlan& plan)
    : width(problem.basis.cols()),
      is_precise(plan.precise),
      is_iterative(plan.unit > 0 && width > kWidestCholesky),
      robust_scale(problem.robust_scale) {
  if (is_precise || !is_iterative) {
    precise = factor_table(problem.basis);
    precise.row(width) = problem.shift.transpose();
  }
  if (is_iterative || !is_precise) {
    unit = plan.unit;
    single = factor_table<float>(problem.basis);
    single.row(width) = (problem.shift / unit).cast<float>().transpose();
  }
}

LineSolver::LineSolver(const BasisTables& tables)
    : tables_(tables),
      coefficients_(Vec::Zero(padded_size<float>(tables.width + 1))),
      change_(tables.width),
      single_gram_(tables.single, tables.width, tables.unit),
      equations_(tables.is_iterative ? 0 : tables.width),
      vectors_(Eigen::ArrayXXf::Zero(coefficients_.size(), 6)) {
  coefficients_[tables.width] = 1;
}

double LineSolver::start(const Line& line, const Coefficients& coefficients) {
  line_ = line;
  coefficients_.head(tables_.width) = coefficients;
  if (static_cast<Index>(residuals_.size()) < line.count) {
    residuals_.resize(line.count);
    singles_.resize(line.count);
  }
  Eigen::Map<Eigen::ArrayXd> residuals(residuals_.data(), line.count);
  const Eigen::Map<const Eigen::ArrayXd> values(line.values, line.count);
  if (tables_.is_precise) {
    gather_dots(tables_.precise, line.at, line.count, coefficients_.data(), residuals.data());
    residuals = values - residuals;
  } else {
    vectors_.col(0) = (coefficients_ / tables_.unit).cast<float>();
    vectors_(tables_.width, 0) = 1;
    gather_dots(tables_.single, line.at, line.count, vectors_.data(), singles_.data());
    for (Index i = 0; i < line.count; ++i) residuals[i] = values[i] - tables_.unit * singles_[i];
  }
  if (std::isfinite(tables_.robust_scale)) {
    weights_.resize(line.count);
    double squares = 0;
    for (Index i = 0; i < line.count; ++i) {
      // Capped, so that the square of an absurd value stays finite.
      const double ratio = std::clamp(residuals[i] / tables_.robust_scale, -1e20, 1e20);
      residuals[i] = ratio * tables_.robust_scale;
      weights_[i] = line.weight(i) / (1 + line.weight(i) * ratio * ratio);
      squares += weights_[i] * residuals[i] * residuals[i];
    }
    line_.weights = weights_.data();
    return squares;
  }
  if (line.weights == nullptr) return residuals.square().sum();
  return (Eigen::Map<const Eigen::ArrayXd>(line.weights, line.count) * residuals.square()).sum();
}

const double* LineSolver::weighted_residuals() {
  for (Index i = 0; line_.weights != nullptr && i < line_.count; ++i)
    residuals_[i] *= line_.weights[i];
  return residuals_.data();
}

double LineSolver::improve(const Line& line, const Coefficients& coefficients, const Vec& ridge,
                           double mean_curvature) {
  if (line.count == 0) {
    coefficients_.head(tables_.width).setZero();
    return 0;
  }
  if (!tables_.is_precise && !tables_.is_iterative && line.count > 2 * tables_.width) {
    // The unknown is the change, so a small relative error in it does no harm.
    constexpr double kWeakestPivot = 1e-2;
    coefficients_.head(tables_.width) = coefficients;
    const double before = single_gram_.form(line, coefficients_.data(), equations_.gram());
    const double fall = by_cholesky(ridge);
    if (equations_.weakest_pivot() > kWeakestPivot && std::isfinite(before))
      return accept(before, fall, ridge);
  }
  const double before = start(line, coefficients);
  if (tables_.is_iterative)
    return accept(before, by_conjugate_gradients(ridge, mean_curvature), ridge);
  equations_.reset();
  equations_.add(tables_.precise, line_.at, line_.count, residuals_.data(), line_.weights);
  return accept(before, by_cholesky(ridge), ridge);
}

double LineSolver::accept(double before, double fall, const Vec& ridge) {
  auto current = coefficients_.head(tables_.width);
  const double penalty_rise =
      (ridge.array() * change_.array() * (2 * current + change_).array()).sum();
  current += change_;
  return std::max(before - fall - penalty_rise, 1e-12 * before);
}

double LineSolver::by_cholesky(const Vec& ridge) {
  equations_.add_ridge(ridge.data(), coefficients_.data());
  return equations_.solve(change_.data());
}

// In single precision, scaled so that the residuals and the curvature are of order one.
double LineSolver::by_conjugate_gradients(const Vec& ridge, double mean_curvature) {
  const Index width = tables_.width;
  const Index count = line_.count;
  const double gain = 1 / mean_curvature;
  const Eigen::Map<const Eigen::ArrayXd> pulls(weighted_residuals(), count);
  const auto restoring = ridge.array() * coefficients_.head(width).array();
  const double size = gain * (pulls.abs().maxCoeff() + restoring.abs().maxCoeff());
  change_.setZero();
  if (!(size > 0)) return 0;

  vectors_.setZero();
  auto step = vectors_.col(0);
  auto gradient = vectors_.col(1);
  auto direction = vectors_.col(2);
  auto image = vectors_.col(3);
  auto damping = vectors_.col(4);
  auto scaling = vectors_.col(5);  // Zero beyond the width, which keeps the shift's slot out.
  damping.head(width) = (gain * ridge).cast<float>();
  scaling.head(width) = (1 + damping.head(width)).inverse();
  for (Index i = 0; i < count; ++i) singles_[i] = static_cast<float>(pulls[i] * (gain / size));
  gradient.head(width) = (restoring * (-gain / size)).cast<float>();
  gather_sum(tables_.single, line_.at, count, singles_.data(), gradient.data());

  direction = scaling * gradient;
  float norm = (gradient * direction).sum();
  const float enough = kLineFall * norm;
  double fall = 0;
  for (Index iteration = 0; iteration < width && norm > enough; ++iteration) {
    image = damping * direction;
    constexpr Index kBatch = 64;  // Rows that stay in the first-level cache between the two calls.
    for (Index first = 0; first < count; first += kBatch) {
      const Index size_now = std::min(kBatch, count - first);
      float* along = singles_.data();
      gather_dots(tables_.single, line_.at + first, size_now, direction.data(), along);
      for (Index i = 0; i < size_now; ++i)
        along[i] *= static_cast<float>(gain * line_.weight(first + i));
      gather_sum(tables_.single, line_.at + first, size_now, along, image.data());
    }
    const float curvature = (direction * image).sum();
    if (!(curvature > 1e-6F * norm)) break;
    const float length = norm / curvature;
    step += length * direction;
    gradient -= length * image;
    fall += length * norm;
    const float next = (scaling * gradient.square()).sum();
    direction = scaling * gradient + (next / norm) * direction;
    norm = next;
  }
  change_ = size * step.head(width).cast<double>();
  return fall * size * size / gain;
}

}  // namespace lrcore::detail
