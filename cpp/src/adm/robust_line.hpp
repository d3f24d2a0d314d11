#pragma once

#include <vector>

#include "data/line_reader.hpp"
#include "linalg/normal_equations.hpp"

namespace lrcore::detail {

/// Fits one line of observations to a factor despite gross errors, reusing its workspace.
class RobustLine {
 public:
  /// `precision` is the data's relative rounding error.
  RobustLine(const Mat& table, Index width, double precision);

  Vec solve(const Line& line);

 private:
  /// Updates the residuals, and returns the root mean square of their change.
  double measure();
  /// Of the weighted residuals beyond the `width` smallest, which any fit can make zero.
  double quantile(double level);
  /// Solves for the change in c, so that repeating it also refines away rounding error.
  void refit(const Eigen::ArrayXd& weights);
  /// The smallest c with the same fit: its projection on the span of the observed rows.
  [[nodiscard]] Vec smallest() const;

  const Mat& table_;
  Index width_;
  double precision_;
  NormalEquations equations_;
  Line line_{};
  Vec coefficients_;
  Eigen::ArrayXd roots_;
  Eigen::ArrayXd fitted_;
  Eigen::ArrayXd residuals_;
  Eigen::ArrayXd sizes_;
};

/// A row of coefficients for each line of that side. With `only`, the others' are zero.
Mat robust_lines(const LineReader& lines, int side, const In& basis,
                 const std::vector<Index>* only = nullptr);

}  // namespace lrcore::detail
