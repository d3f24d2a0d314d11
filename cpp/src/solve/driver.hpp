// What the solvers share: the options' defaults, the iteration budget and the summary.
#pragma once

#include <optional>

#include "linalg/common.hpp"
#include "lrcore/internal/varpro_starts.hpp"
#include "lrcore/solve.hpp"

namespace lrcore::detail {

/// A loop reads `while (driver.has_budget()) { …; if (driver.report(…)) break; }`.
class Driver final : public internal::Monitor {
 public:
  /// `rounding` is the data's machine epsilon, and `most` the default for max_iterations.
  Driver(const SolveOptions& options, double rounding, int most = 1000);

  bool has_budget() override;
  [[nodiscard]] bool is_stopped() const override { return stop_.has_value(); }
  /// Records an iteration, and returns whether it meets the tolerance. Unless one was given, it is
  /// also enough that `move` is at most `negligible`.
  bool report(double residual, Index rank, double move = 1, double negligible = 0);
  bool report_step(double residual, Index rank, double /*objective*/) override {
    return report(residual, rank);
  }
  std::uint64_t seed() override { return rng_(); }

  /// Runs work() on a budget of its own. False if it ran out, or was cancelled.
  bool attempt(int iterations, const std::function<void()>& work);
  /// The estimate is padded to `rank`.
  [[nodiscard]] Solution finish(Factors estimate, Index rank = 0, Triplets outliers = {}) const;

 private:
  const SolveOptions& options_;
  int most_;
  int iterations_ = 0;
  Rng rng_;
  std::optional<StopReason> stop_;
};

void check_rank(Index rank, Index rows, Index cols);
/// Refuses data with no observation, or whose squares would overflow or vanish at this size.
void check_magnitude(const Census& census, double size);
bool is_whole(const Observations& data);

/// M - L where √weight · |M - L| > threshold.
Triplets outliers_beyond(const Observations& data, const Factors& low_rank, double threshold);

}  // namespace lrcore::detail
