#include "lrcore/adm_schedule.hpp"

#include <algorithm>

#include "linalg/common.hpp"
#include "lrcore/internal/noise.hpp"

namespace lrcore {
namespace {

// ζ is the headroom times the distance left, but falls by a factor between these.
constexpr double kFastestFall = 0.25;
constexpr double kSlowestFall = 0.95;
constexpr double kSlowestConvexFall = 0.98;
constexpr double kHeadroom = 1.1;
constexpr double kConvexHeadroom = 9;
constexpr double kFirstGrowth = 1.5;
constexpr double kFirstMedians = 3 * internal::kSigmasPerMedian;

}  // namespace

AdmSchedule::AdmSchedule(AdmSweep& sweep, const ScheduleOptions& options)
    : sweep_(sweep), options_(options) {
  detail::require(options.floor >= 0 && (options.growth == 0 || options.growth >= 1),
                  "the floor must be zero or more, and the growth zero or at least one");
  const Census& census = sweep.census();
  detail::require(census.observed > 0, "the data has no observation");
  options_.floor = std::max(options.floor, census.rounding);
  // Gaps make some lines far slower than their observed share suggests.
  const double share = internal::occupancy(census);
  headroom_ = options.convex ? kConvexHeadroom : kHeadroom / (share * share);
  slowest_fall_ = options.convex ? kSlowestConvexFall : std::pow(kSlowestFall, share);
  size_ = typical_ =
      internal::typical_size(sweep.residual_sample(), census.largest > 0 ? census.largest : 1);
  threshold = kFirstMedians * typical_;
}

void AdmSchedule::start_from(const Factors& low_rank) {
  sweep_.set_estimate(low_rank);
  measure(low_rank.s);
  threshold = std::max(kFirstMedians * internal::quantile(sweep_.residual_sample(), 0.5), floor());
}

double AdmSchedule::next_threshold(double least) const {
  double wanted = std::clamp(distance_, kFastestFall * threshold, slowest_fall_ * threshold);
  if (distance_ < 0) wanted = threshold / kFirstGrowth;
  if (options_.growth > 0) wanted = threshold / options_.growth;
  return std::max({wanted, std::min(least, threshold), floor()});
}

double AdmSchedule::advance(double next, const SweepReport& report, const Movement& movement,
                            const std::vector<double>& s) {
  // The moves to come form a geometric series.
  const double ratio = moved_ > 0 ? std::min(movement.overall / moved_, 0.75) : 0;
  distance_ = headroom_ * movement.worst / (1 - ratio);
  moved_ = movement.overall;
  threshold = next;
  measure(s);
  return std::max(report.residual / std::sqrt(sweep_.census().observed), moved_) / size_;
}

void AdmSchedule::measure(const std::vector<double>& s) {
  const Census& census = sweep_.census();
  rank_ = static_cast<Index>(s.size());
  size_ = internal::entry_size(s, static_cast<Index>(census.row_counts.size()),
                               static_cast<Index>(census.col_counts.size()));
  if (size_ == 0) size_ = typical_;
}

}  // namespace lrcore
