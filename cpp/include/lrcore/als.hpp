#pragma once

#include <memory>
#include <vector>

#include "lrcore/blocks.hpp"
#include "lrcore/measurements.hpp"

namespace lrcore {

/// Which offsets are fitted beside the low-rank part.
struct Centring {
  bool rows = false;
  bool cols = false;
};

/// The estimate U diag(s) Vᵀ + offsets.rows 1ᵀ + 1 offsets.colsᵀ. Empty offsets are zero.
struct AlsEstimate {
  Factors low_rank;
  Margins<double> offsets;
};

/// A line with total weight w pays (fixed[k] + w·per_weight[k])·c[k]² for its k-th coefficient on
/// the other side's orthonormal basis. A fitted offset comes last. Empty means zero.
struct Ridge {
  std::vector<double> fixed;
  std::vector<double> per_weight;
};

/// Frobenius norms of the estimate, offsets included, and of its change.
struct Motion {
  double change = 0;
  double size = 0;
};

/// Weighted alternating least squares. The estimate starts at zero, or at the mean if centred.
///
/// Each line of observations is solved by Cholesky, or at high rank by conjugate gradients from its
/// last value. Measurements couple the lines, which are then solved together by conjugate
/// gradients.
class LRCORE_API Als {
 public:
  explicit Als(const Observations& data, Centring centring = {}, std::uint64_t seed = 0);
  explicit Als(const Blocks& data, Centring centring = {}, std::uint64_t seed = 0);
  explicit Als(const Measurements& data, std::uint64_t seed = 0);
  Als(const Als&) = delete;
  Als& operator=(const Als&) = delete;
  ~Als();

  /// Refits one side with the other's span fixed, and turns the result back into an SVD.
  /// Returns Σ weight · residual².
  double solve(Side side, const Ridge& ridge = {});
  /// Measured from the previous call.
  Motion motion();

  /// From now on, each pass over observations scales a weight w by 1 / (1 + w·residual²/scale²),
  /// which makes the loss Cauchy's. Infinity, the default, is least squares.
  void set_robust_scale(double scale);

  /// Lets solve() use single precision, at about twice the speed, while it is far from converged.
  /// A step is then exact to about 1e-6, and the steps converge to the same answer.
  void allow_single_precision(bool allowed);

  /// Adds up to `count` components: the leading singular vectors of the weighted residual.
  /// Few observations hide those under noise, and call for more power iterations.
  void grow(Index count, int power_iterations = 1);
  void truncate(Index rank);

  void set_estimate(const AlsEstimate& estimate);
  [[nodiscard]] AlsEstimate estimate() const;
  [[nodiscard]] std::vector<double> singular_values() const;
  [[nodiscard]] Margins<double> offsets() const;
  /// Each line's total weight; for measurements, what it is worth on average.
  [[nodiscard]] Margins<double> masses() const;
  /// Σ weight · residual², by a pass of its own.
  [[nodiscard]] double squares() const;

 private:
  struct Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace lrcore
