#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "lrcore/measurements.hpp"

namespace lrcore {

/// Returns f(X), and writes ∇f(X) to a matrix of X's shape.
using SmoothLoss = std::function<double(const Matrix& x, Matrix& gradient)>;

struct ProgrammeOptions {
  double penalty = 1;          ///< τ.
  double step = 1;             ///< γ, at most 2 over the gradient's Lipschitz constant.
  double inertia = 0;          ///< a.
  int inner_iterations = 1;    ///< I.
  double inner_tolerance = 0;  ///< ε: the inner loop also ends when X changes by this share.
};

struct ProgrammeReport {
  double loss = 0;      ///< f(Y).
  double gradient = 0;  ///< ‖γ∇f(Y)‖.
  double change = 0;    ///< ‖X₊ - X‖.
  double descent = 0;   ///< ‖X₊ - Y‖, zero at a stationary point of this rank.
  /// uₖᵀ Z vₖ / τγ for each component of X₊. One that is below 1 is dying.
  std::vector<double> support;
};

/// Minimises f(X) + τ‖X‖* without an SVD of X's size (Dutta, Liang and Li, iteration 21):
///
///   Y = X + a (X - X₋),   Z = Y - γ ∇f(Y),
///   V ← ZᵀU (UᵀU + τγI)⁻¹,  U ← Z V (VᵀV + τγI)⁻¹,  I times,   X₊ = U Vᵀ.
///
/// For data, f = ½ Σ weight · residual². On dense observations a step with I = 1 is one fused
/// pass; on sparse ones Z is kept as sparse plus low rank. X starts at zero, and a step never
/// raises its rank: add() gives it components, and unexplained_gradient() shows which are missing.
class LRCORE_API Programme {
 public:
  explicit Programme(const Observations& data);
  explicit Programme(const Measurements& data);
  Programme(Index rows, Index cols, SmoothLoss loss);
  Programme(const Programme&) = delete;
  Programme& operator=(const Programme&) = delete;
  ~Programme();

  ProgrammeReport step(const ProgrammeOptions& options);

  /// -∇f(X), less its parts in X's row and column spaces. A stationary X is optimal if no singular
  /// value of this exceeds τ. Valid until the next call of any method.
  [[nodiscard]] const LinearMap& unexplained_gradient();

  /// Adds components to X, and forgets X₋.
  void add(const Factors& components);
  void truncate(Index rank);
  [[nodiscard]] Factors estimate() const;
  [[nodiscard]] std::vector<double> singular_values() const;

 private:
  struct Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace lrcore
