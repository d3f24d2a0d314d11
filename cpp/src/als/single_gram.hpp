// One line's Gram matrix and residuals in single precision, in one pass over its observations.
#pragma once

#include "data/line_reader.hpp"

namespace lrcore::detail {

/// The gathered rows V are transposed, so that a packet holds several observations and no
/// multiply-add needs a broadcast.
class SingleGram {
 public:
  /// `table` is a factor_table() whose slot after `width` holds a shift, in units of `unit`.
  SingleGram(const MatrixOf<float>& table, Index width, double unit);

  /// Writes the lower triangle of [V r]ᵀ W [V r], without its last column, where r is what the
  /// coefficients and the shift leave of the values. Returns rᵀW r.
  double form(const Line& line, const double* coefficients, Mat& gram);

 private:
  void gather(const std::int32_t* at, const double* values, Index count);

  const MatrixOf<float>& table_;
  Index width_;
  double unit_;
  Eigen::VectorXf coefficients_;
  MatrixOf<float> panel_;
  Eigen::VectorXf values_;
  MatrixOf<float> sums_;
};

}  // namespace lrcore::detail
