#pragma once

#include "lrcore/adm_sweep.hpp"

namespace lrcore {

struct ScheduleOptions {
  /// A convex problem reaches its optimum only if ζ falls slowly enough for the multiplier to
  /// settle. Any other can cycle at a fixed ζ, so there ζ must keep falling.
  bool convex = false;
  /// The least ζ, as a share of L's root mean square. The data's rounding is a limit too.
  double floor = 1e-9;
  /// Divide ζ by this in each iteration, as the papers' ρ does. Zero follows the progress.
  double growth = 0;
};

/// The threshold ζ = λ/μ of an AdmSweep, which must outlive this.
///
/// A row of L moves by about ζ an iteration at most. If ζ falls at a fixed rate, a row that lags is
/// left behind for good, while ‖M - L - S‖ still goes to zero. So ζ follows the distance left to
/// the row or column that moved most.
class LRCORE_API AdmSchedule {
 public:
  explicit AdmSchedule(AdmSweep& sweep, const ScheduleOptions& options = {});

  /// Sets the sweep's L, with a threshold that suits its residuals.
  void start_from(const Factors& low_rank);
  /// ζ for the iteration after this one. It is not lowered past `least`.
  [[nodiscard]] double next_threshold(double least = 0) const;
  /// Notes an iteration that left L with singular values `s`, and makes `next` the threshold.
  /// Returns the larger of ‖M - L - S‖ and L's move, relative to L.
  double advance(double next, const SweepReport& report, const Movement& movement,
                 const std::vector<double>& s);

  /// Residuals below this are rounding error, or well within the tolerance.
  [[nodiscard]] double floor() const { return options_.floor * size_; }
  /// The median magnitude of the data that is not zero.
  [[nodiscard]] double typical() const { return typical_; }
  /// L's root mean square, or typical() while there is no L.
  [[nodiscard]] double size() const { return size_; }
  [[nodiscard]] Index rank() const { return rank_; }

  double threshold = 1;

 private:
  void measure(const std::vector<double>& s);

  AdmSweep& sweep_;
  ScheduleOptions options_;
  double headroom_;
  double slowest_fall_;
  double typical_;
  double size_;
  Index rank_ = 0;
  double moved_ = std::numeric_limits<double>::infinity();
  double distance_ = -1;  // Negative before the first iteration.
};

}  // namespace lrcore
