// Small weighted least-squares problems whose rows are gathered from a table of factor rows.
#pragma once

#include "linalg/common.hpp"

namespace lrcore::detail {

/// Minimises Σ w (x - vᵀc)² over c. The rows v come from a factor_table().
class NormalEquations {
 public:
  explicit NormalEquations(Index width);

  void reset();

  /// Adds observations x of the table rows `at`. Null weights are ones.
  void add(const Mat& table, const std::int32_t* at, Index count, const double* values,
           const double* weights);

  /// The lower triangle of [V x]ᵀ W [V x] without its last column, for one who forms it otherwise.
  Mat& gram() { return gram_; }

  /// Adds Σ ridge[k] (start[k] + c[k])².
  void add_ridge(const double* ridge, const double* start);

  /// Writes `width` coefficients, and returns how far the sum falls from its value at c = 0.
  /// Directions that nothing determines are left near zero.
  double solve(double* coefficients);
  /// The smallest share of a diagonal entry that was left as a pivot in the last solve().
  [[nodiscard]] double weakest_pivot() const { return weakest_pivot_; }

  /// Factors gram(), and writes its inverse into the leading block of a matrix with as many rows.
  /// The rest of those columns must be zero.
  void invert(Mat& inverse);
  /// After invert(): as solve(), for this right-hand side, which it overwrites.
  double solve_again(Vec& right, double* coefficients) const;

 private:
  static constexpr Index kBatch = 64;
  void accumulate(Index count);
  void factorise();
  template <class Right>
  double substitute_back(const Right& right, double* coefficients) const;

  Index width_;
  Mat batch_;
  Vec inverses_;
  double weakest_pivot_ = 1;
  Mat gram_;
};

}  // namespace lrcore::detail
