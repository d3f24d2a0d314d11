// Small weighted least-squares problems whose rows are gathered from a table of factor rows.
#pragma once

#include "common.hpp"

namespace lrcore::detail {

/// Minimises Σ w (x - vᵀc)² over c. The rows v come from a factor_table().
class NormalEquations {
 public:
  explicit NormalEquations(Index width);

  void reset();

  /// Adds observations x of the table rows `at`. Null weights are ones.
  void add(const Mat& table, const std::int32_t* at, Index count, const double* values,
           const double* weights);

  /// Adds Σ ridge[k] (start[k] + c[k])².
  void add_ridge(const double* ridge, const double* start);

  /// Writes `width` coefficients, and returns how far the sum falls from its value at c = 0.
  /// Directions that nothing determines are left near zero.
  double solve(double* coefficients);

 private:
  static constexpr Index kBatch = 64;
  void accumulate(Index count);

  Index width_;
  Mat batch_;
  Mat gram_;  // The lower triangle of [V x]ᵀ W [V x].
};

}  // namespace lrcore::detail
