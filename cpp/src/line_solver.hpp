// Ridge regression of one line of observations on the rows of a factor.
#pragma once

#include "gather.hpp"
#include "half_step.hpp"
#include "normal_equations.hpp"
#include "two_way.hpp"

namespace lrcore::detail {

/// A half problem's basis as tables, with the shift in the slot after it.
struct BasisTables {
  Index width;
  Mat precise;             ///< Empty where single precision will do.
  MatrixOf<float> single;  ///< In units of `unit`; empty unless the lines are solved iteratively.
  double unit = 1;
  double robust_scale;

  /// A positive `single_unit` is the size of the estimate's entries.
  BasisTables(const HalfProblem& problem, bool with_precise, double single_unit);
};

/// Solves for the change of the coefficients, so rounding is relative to the residual.
class LineSolver {
 public:
  explicit LineSolver(const BasisTables& tables);

  /// Takes a line and its coefficients, and returns Σ weight · residual².
  double start(const Line& line,
               const Eigen::Ref<const Vec, 0, Eigen::InnerStride<>>& coefficients);
  /// Multiplies the residuals by their weights, and returns them.
  const double* weighted_residuals();
  /// Updates the coefficients, and returns the change of Σ weight · residual².
  double improve(const Vec& ridge, double mean_curvature);

  [[nodiscard]] auto coefficients() const { return coefficients_.head(tables_.width); }

 private:
  double by_cholesky(const Vec& ridge);
  double by_conjugate_gradients(const Vec& ridge, double mean_curvature);

  const BasisTables& tables_;
  Line line_{};
  Vec coefficients_;
  Vec change_;
  std::vector<double> residuals_;
  std::vector<double> weights_;
  std::vector<float> singles_;
  NormalEquations equations_;
  Eigen::ArrayXXf vectors_;
};

}  // namespace lrcore::detail
