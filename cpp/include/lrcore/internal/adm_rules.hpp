// The starts and schedules of pursuit and FR-ADM, beyond their threshold's. Not public.
#pragma once

#include "lrcore/adm_schedule.hpp"

namespace lrcore::internal {

// By default, a loop ends on a move of this share of the noise. For pursuit, the objective is then
// within about 1e-4 of its least.
constexpr double kNegligibleInPursuit = 5e-5;
constexpr double kNegligibleInRefit = 3e-4;
constexpr Index kPursuitOversampling = 4;
/// Beyond this many thresholds an error's pull fades. With the plain ℓ1 norm, a row that happens to
/// have many errors settles on a wrong answer, even when the threshold falls slowly.
constexpr double kFadeBeyond = 5;
/// Independent entries of size σ have singular values up to about σ(√m + √n), and rarely this
/// many times that.
constexpr double kEdgeMargin = 1.15;
/// FR-Nys's sample must settle within so many iterations to serve as a start.
constexpr int kSampleIterations = 150;
constexpr int kMostRepairs = 8;

/// The columns for pursuit's next power step, after `kept` of `width` values survived.
LRCORE_API Index pursuit_width(Index kept, Index width, Index oversampling);

/// FR-ADM's rank, admitted in stages. A component enters once it stands out from the clipped
/// residual. So strong components settle before weak ones are sought, and a rank that is too high
/// is not spent on fitting errors.
class LRCORE_API Stages {
 public:
  Stages(const AdmSweep& sweep, const AdmSchedule& schedule, bool rank_is_given);

  /// How many of the values that project() has just found are L's.
  Index admit(const SweepReport& report);
  /// After advance(): measures the noise, and tells whether the threshold has settled in it.
  bool has_met_noise(const Movement& movement);
  [[nodiscard]] double noise() const { return noise_; }

 private:
  const AdmSweep& sweep_;
  const AdmSchedule& schedule_;
  bool rank_is_given_;
  double longest_row_;
  double longest_col_;
  double spike_;
  double noise_ = 0;
  std::vector<double> stalled_;
  bool is_steady_ = false;
  bool is_cycling_ = false;
};

/// The largest residual that least squares on the inliers takes in, at this rank and noise level.
LRCORE_API double inlier_limit(const AdmSweep& sweep, const AdmSchedule& schedule, Index rank,
                               double sigma);

/// Powers of two that scale down the lines whose typical size is far above the rest's. One
/// threshold serves all entries, so such a line would look like gross errors from end to end.
LRCORE_API std::vector<double> balancing_scales(const std::vector<double>& sizes);

/// How many rows, and as many columns, a start by FR-Nys should read; zero where it does not pay.
LRCORE_API Index sampled_lines(Index rows, Index cols, Index rank);
/// Nyström's formula: L from `span`, a basis of its columns, and the SVD of some of its rows.
LRCORE_API Factors nystrom(const Matrix& span, const std::vector<Index>& rows, const Factors& top);

}  // namespace lrcore::internal
