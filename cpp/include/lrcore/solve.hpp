// Whole solvers, each with its start, its schedule and its stop. The defaults need no tuning.
//
// `data` is an Observations, or a view that converts to one; <lrcore/eigen.hpp> takes Eigen's
// matrices. Calls share no state, and may run on several threads at once.
#pragma once

#include <functional>
#include <iosfwd>

#include "lrcore/linear_map.hpp"

namespace lrcore {

enum class StopReason : std::uint8_t { kConverged, kMaxIterations, kCallback };

/// Writes "converged", "max_iterations" or "callback".
LRCORE_API std::ostream& operator<<(std::ostream& out, StopReason reason);

struct Iteration {
  int number = 0;       ///< From 1.
  double residual = 0;  ///< What is compared with the tolerance.
  Index rank = 0;
};

struct SolveOptions {
  /// Stop when an iteration changes the estimate by this share or less. Zero means 1e-8, or 2e-6
  /// for float data, and also stops once the changes are negligible beside the noise.
  double tolerance = 0;
  /// Zero means 1000, or 20000 for factorize(), whose starts share them.
  int max_iterations = 0;
  std::uint64_t seed = 0;
  /// Called after each iteration, on the caller's thread. Returning true stops the solver.
  std::function<bool(const Iteration&)> callback;
};

struct PcpOptions : SolveOptions {
  /// λ. Zero means 1/√(p · max(m, n)), with p the share that is observed.
  double sparsity = 0;
};

struct FactorizeOptions : SolveOptions {
  /// Find gross errors, such as mismatched tracks, and leave them out of the fit.
  bool robust = false;
  /// The best of this many random starts is returned. Zero means three if robust, and otherwise
  /// as many as it takes for the lowest minimum to recur.
  int starts = 0;
};

/// Some cells of a rows × cols matrix, in no particular order.
struct Triplets {
  Index rows = 0;
  Index cols = 0;
  std::vector<std::int32_t> row_of;
  std::vector<std::int32_t> col_of;
  std::vector<double> values;
};

struct Solution {
  /// Where a rank was given and the data's is lower, the last singular values are zero.
  Factors estimate;
  /// The data less the estimate, at the gross errors. Empty if the model has none.
  Triplets outliers;
  bool converged = false;
  StopReason stop_reason = StopReason::kConverged;
  int iterations = 0;
};

/// The leading singular triplets. Dense data must have no gaps; in sparse data, absent means zero.
LRCORE_API Solution svd(const Observations& matrix, Index rank, const SolveOptions& options = {});
LRCORE_API Solution svd(const LinearMap& matrix, Index rank, const SolveOptions& options = {});

/// Σ max(σᵢ - threshold, 0) uᵢ vᵢᵀ, for a matrix as svd() takes it.
LRCORE_API Solution svt(const Observations& matrix, double threshold,
                        const SolveOptions& options = {});
LRCORE_API Solution svt(const LinearMap& matrix, double threshold,
                        const SolveOptions& options = {});

/// Principal component pursuit: minimises ‖L‖* + λ‖S‖₁ subject to M = L + S where M is observed.
/// It needs no rank, and suits frames and photographs. On noisy data, S also holds the noise.
LRCORE_API Solution pcp(const Observations& data, const PcpOptions& options = {});

/// FR-ADM: splits M into L of this rank, sparse errors and any noise. Most of M must be observed;
/// for tracks, use factorize().
LRCORE_API Solution rpca(const Observations& data, Index rank, const SolveOptions& options = {});

/// Fills gaps by alternating least squares, with a ridge that the noise sets.
LRCORE_API Solution complete(const Observations& data, Index rank,
                             const SolveOptions& options = {});

/// LM-GN: minimises Σ weight · (M - L)² over L of this rank, by second-order steps from several
/// starts. It is for small, weakly linked patterns, such as feature tracks.
LRCORE_API Solution factorize(const Observations& data, Index rank,
                              const FactorizeOptions& options = {});

}  // namespace lrcore
