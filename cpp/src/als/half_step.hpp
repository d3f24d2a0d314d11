// The part of alternating least squares that depends on the kind of data.
#pragma once

#include <array>
#include <memory>

#include "linalg/common.hpp"
#include "lrcore/als.hpp"

namespace lrcore::detail {

/// One side of the estimate, as coefficients · basisᵀ + 1 shiftᵀ.
struct HalfProblem {
  int side;
  Mat coefficients;
  Mat basis;
  Vec shift;
  double robust_scale;
};

class HalfSolver {
 public:
  HalfSolver() = default;
  HalfSolver(const HalfSolver&) = delete;
  HalfSolver& operator=(const HalfSolver&) = delete;
  virtual ~HalfSolver() = default;

  /// Updates the coefficients, and returns the weighted sum of squares that is left.
  virtual double solve(HalfProblem& problem, const Vec& fixed, const Vec& per_weight) = 0;
  [[nodiscard]] virtual double squares(const HalfProblem& rows) const = 0;
  /// The weighted residual as a matrix. Both sides describe one estimate, and must outlive it.
  [[nodiscard]] virtual std::unique_ptr<LinearMap> residual(
      const std::array<HalfProblem, 2>& sides) const = 0;

  /// The weighted mean of the data.
  [[nodiscard]] virtual double mean() const = 0;

  std::array<Vec, 2> masses;
  bool may_be_single = false;
};

std::unique_ptr<HalfSolver> half_solver(const Observations& data);
std::unique_ptr<HalfSolver> half_solver(const Blocks& data);
std::unique_ptr<HalfSolver> half_solver(const Measurements& data, std::uint64_t seed);

}  // namespace lrcore::detail
