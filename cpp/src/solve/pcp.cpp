// Principal component pursuit by inexact ALM, with FRSVT's one power step inside the sweep.
#include "lrcore/internal/adm_rules.hpp"
#include "lrcore/internal/noise.hpp"
#include "solve/driver.hpp"

namespace lrcore {
using namespace detail;
using namespace internal;

Solution pcp(const Observations& data, const PcpOptions& options) {
  const Census& census = data.census();
  require(options.sparsity >= 0 && std::isfinite(options.sparsity),
          "the sparsity must be finite, and zero or more");
  Driver driver(options, census.rounding);
  AdmSweep sweep(data, driver.seed());
  AdmSchedule schedule(sweep, {true, driver.tolerance / 10});
  check_magnitude(census, schedule.typical());
  const Index side = std::min(data.rows(), data.cols());
  const double lambda =
      options.sparsity > 0
          ? options.sparsity
          : std::sqrt(static_cast<double>(side) / static_cast<double>(census.observed));

  Index width = std::min(kPursuitOversampling, side);
  sweep.project({Influence::kClip, schedule.threshold, schedule.threshold}, width);
  sweep.accept(0);
  while (driver.has_budget()) {
    const double next = schedule.next_threshold();
    const auto report = sweep.project({Influence::kMultiplier, schedule.threshold, next}, width);
    std::vector<double> s;
    for (const double value : sweep.singular_values()) {
      if (value > next / lambda) s.push_back(value - next / lambda);  // 1/μ = ζ/λ
    }
    const double residual = schedule.advance(next, report, sweep.accept_shrunk(s), s);
    const Index rank = schedule.rank();
    const double noise = noise_floor(sweep.residual_sample(), fitted_share(census, rank));
    if (driver.report(residual, rank, residual * schedule.size(), kNegligibleInPursuit * noise))
      break;
    width = std::min(pursuit_width(rank, width, kPursuitOversampling), side);
  }
  const Factors low_rank = without_dust(sweep.estimate(), driver.tolerance);
  const double limit = error_threshold(census, low_rank, driver.tolerance, census.rounding, 0);
  return driver.finish(low_rank, 0, outliers_beyond(data, low_rank, limit));
}

}  // namespace lrcore
