// The passes of alternating least squares. In each, a line needs only its own observations.
#pragma once

#include "als/half_step.hpp"

namespace lrcore::detail {

/// What every line of a half step must agree on.
struct SolvePlan {
  Vec fixed;
  Vec per_weight;
  bool precise = true;  ///< Whether residuals and Gram matrices are double precision.
  double unit = 0;      ///< The size of the data's values; zero if no line is to be solved.
  double occupied = 1;  ///< How many lines of the other side have observations.
};

constexpr Index kWidestCholesky = 20;

class LinePasses {
 public:
  LinePasses() = default;
  LinePasses(const LinePasses&) = delete;
  LinePasses& operator=(const LinePasses&) = delete;
  virtual ~LinePasses() = default;

  /// Each line's total weight.
  [[nodiscard]] virtual Vec masses(int side) const = 0;
  /// Σ weight · value.
  [[nodiscard]] virtual double total() const = 0;
  /// Updates the coefficients, and returns Σ weight · residual².
  virtual double solve(HalfProblem& problem, const Vec& masses, const SolvePlan& plan) const = 0;
  [[nodiscard]] virtual double squares(const HalfProblem& rows) const = 0;
  /// The weighted residuals times x, in single precision. `unit` bounds their size.
  [[nodiscard]] virtual Mat residual_times(const HalfProblem& problem, const In& x,
                                           double unit) const = 0;
};

/// Without `both_sides`, only side 0 of sparse data can be read.
std::unique_ptr<LinePasses> line_passes(const Observations& data, bool both_sides);

}  // namespace lrcore::detail
