// Ridge regression of one line of observations on the rows of a factor.
#pragma once

#include "als/line_passes.hpp"
#include "als/single_gram.hpp"
#include "linalg/gather.hpp"
#include "linalg/normal_equations.hpp"

namespace lrcore::detail {

/// A half problem's basis as tables, with the shift in the slot after it.
struct BasisTables {
  Index width;
  bool is_precise;  ///< Whether residuals and Gram matrices are double precision.
  bool is_iterative;
  Mat precise;             ///< Empty if it cannot be needed.
  MatrixOf<float> single;  ///< Likewise. The shift is in units of `unit`.
  double unit = 1;
  double robust_scale;

  BasisTables(const HalfProblem& problem, const SolvePlan& plan);
};

/// Solves for the change of the coefficients, so rounding is relative to the residual.
class LineSolver {
 public:
  explicit LineSolver(const BasisTables& tables);

  using Coefficients = Eigen::Ref<const Vec, 0, Eigen::InnerStride<>>;

  /// Takes a line and its coefficients, and returns Σ weight · residual².
  double start(const Line& line, const Coefficients& coefficients);
  /// Multiplies the residuals by their weights, and returns them.
  const double* weighted_residuals();
  /// Finds better coefficients, and returns the new Σ weight · residual².
  double improve(const Line& line, const Coefficients& coefficients, const Vec& ridge,
                 double mean_curvature);

  [[nodiscard]] auto coefficients() const { return coefficients_.head(tables_.width); }

 private:
  double accept(double before, double fall, const Vec& ridge);
  double by_cholesky(const Vec& ridge);
  double by_conjugate_gradients(const Vec& ridge, double mean_curvature);

  const BasisTables& tables_;
  Line line_{};
  Vec coefficients_;
  Vec change_;
  std::vector<double> residuals_;
  std::vector<double> weights_;
  std::vector<float> singles_;
  SingleGram single_gram_;
  NormalEquations equations_;
  Eigen::ArrayXXf vectors_;
};

}  // namespace lrcore::detail
