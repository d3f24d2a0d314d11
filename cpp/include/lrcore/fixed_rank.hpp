#pragma once

#include "lrcore/linear_map.hpp"

namespace lrcore {

/// Projection on the matrices U B Vᵀ of one rank, with orthonormal U and V and symmetric B
/// (Ros and Guerrero, Algorithms 3 and 4).
class LRCORE_API FixedRankProjection {
 public:
  explicit FixedRankProjection(const Factors& start);

  /// FixedRankOptStep: U ← polar(A V B), V ← polar(Aᵀ U B), B ← sym(Uᵀ A V).
  /// Returns ‖A V - U B‖ / ‖A V‖ before the step, which is zero at a fixed point.
  double step(const LinearMap& a);

  /// FixedRankOptFull: steps until one returns `tolerance` or less. Returns the steps taken.
  int solve(const LinearMap& a, double tolerance, int max_steps);

  [[nodiscard]] Factors result() const;

 private:
  Matrix u_;
  Matrix b_;
  Matrix v_;
};

}  // namespace lrcore
