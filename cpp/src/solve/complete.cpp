// Alternating least squares from a spectral start, with the ridge of variational Bayes.
#include "lrcore/internal/als_rules.hpp"
#include "solve/driver.hpp"

namespace lrcore {
using namespace detail;
using namespace internal;

Solution complete(const Observations& data, Index rank, const SolveOptions& options) {
  const Census& census = data.census();
  check_rank(rank, data.rows(), data.cols());
  check_magnitude(census, census.largest);
  if (is_whole(data)) return svd(data, rank, options);
  Driver driver(options, census.rounding);
  Als als(data, {}, driver.seed());
  als.allow_single_precision(true);
  Shrinkage shrinkage(als, {census.row_counts, census.col_counts}, census.observed);
  shrinkage.measure();
  const double root_cells = std::sqrt(shrinkage.sizes()[0] * shrinkage.sizes()[1]);
  const bool is_staged = needs_stages(census, rank);
  const auto alive = [&] { return static_cast<Index>(als.singular_values().size()); };

  const auto converge_at = [&](Index width, bool is_stage) {
    shrinkage.grow(width - alive(), is_staged ? kScarcePowerIterations : 1);
    als.motion();
    Settling settling;
    for (int sweep = 0; !(is_stage && sweep == kStageSweeps) && driver.has_budget(); ++sweep) {
      for (const Side side : {Side::kRows, Side::kColumns})
        shrinkage.solve(side, shrinkage.ridge(side, false));
      const double residual = settling.residual(als.motion());
      const double negligible = kNegligibleInAls * shrinkage.noise() * root_cells;
      if (driver.report(residual, alive(), settling.to_come(), negligible)) break;
    }
  };
  for (Index stage = 1; is_staged && stage < rank && !driver.is_stopped();
       stage += std::max<Index>(stage / 4, 1)) {
    converge_at(stage, true);
  }
  // A weak component may die early, and gets further chances.
  for (Index reached = -1; reached < alive() && alive() < rank && !driver.is_stopped();) {
    reached = alive();
    converge_at(rank, false);
  }
  return driver.finish(als.estimate().low_rank, rank);
}

}  // namespace lrcore
