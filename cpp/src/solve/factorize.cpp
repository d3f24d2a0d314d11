// LM-GN from several starts, and PARSuMi for tracks with mismatches.
#include "lrcore/internal/noise.hpp"
#include "solve/driver.hpp"

namespace lrcore {
using namespace detail;
using namespace internal;
namespace {

constexpr int kMostIterations = 20000;
constexpr int kRobustStarts = 3;

Factors lowest_minimum(SecondOrder& solver, Index rank, int starts, Driver& driver) {
  Restarts search(solver, rank, true, starts == 0);
  do {
    search.start();
    solver.descend(kStepsPerStart, starts == 0 ? kSearchGain : 0, search.lowest());
    search.record();
  } while (!driver.is_stopped() && (starts == 0 ? !search.is_settled() : search.begun() < starts));
  // The best start may have been cut short.
  solver.kernel.set_estimate(search.best());
  solver.descend();
  return solver.kernel.estimate();
}

/// Algorithm 3 of Wang et al., in which an error costs ½η²: a step on the other entries, and then
/// the residuals beyond η are the errors.
Solution without_mismatches(const Observations& data, SecondOrder& solver, Index rank,
                            const FactorizeOptions& options, Driver& driver) {
  const Census& census = data.census();
  HuberStart start(data, solver, rank);
  check_magnitude(census, start.scale());
  Factors x = start.best_of({}, options.starts > 0 ? options.starts : kRobustStarts, false);
  const double eta = std::max(error_threshold(census, x, driver.tolerance, census.rounding, 0),
                              flag_level(census.observed) * start.noise());
  const std::vector<double> ridge(rank, start.ridge(start.noise()));
  const Entries& given = start.entries();
  const double last_gain = options.tolerance > 0 ? options.tolerance : kLastRobustGain;
  solver.kernel.set_estimate(x);
  while (driver.has_budget()) {
    const std::vector<double> fitted = solver.kernel.fitted(x);
    const auto is_error = (mapped(start.sizes(x)).array() > eta).eval();
    solver.kernel.set_entries(listed(is_error.select(mapped(fitted), mapped(given.values))),
                              listed(is_error.select(0, mapped(given.weights))));
    const SecondOrder::Step step = solver.step(ridge);
    x = solver.kernel.estimate();
    const bool is_same = ((mapped(start.sizes(x)).array() > eta) == is_error).all();
    if (is_same && (step.is_done || step.gain <= last_gain)) break;
  }
  return driver.finish(x, rank, outliers_beyond(data, x, eta));
}

}  // namespace

Solution factorize(const Observations& data, Index rank, const FactorizeOptions& options) {
  const Census& census = data.census();
  check_rank(rank, data.rows(), data.cols());
  check_magnitude(census, options.robust ? 0 : census.largest);
  require(options.starts >= 0, "starts must be zero or more");
  Driver driver(options, census.rounding, kMostIterations);
  VarPro kernel(data);
  const Entries entries = kernel.entries();
  const auto weights = mapped(entries.weights);
  SecondOrder solver(kernel, driver, data.rows(), data.cols(), census.observed,
                     occupancy(census) * weights.mean());
  if (options.robust) return without_mismatches(data, solver, rank, options, driver);
  solver.measure(weights.dot(mapped(entries.values).cwiseAbs2()));
  Factors best = lowest_minimum(solver, rank, options.starts, driver);
  return driver.finish(std::move(best), rank);
}

}  // namespace lrcore
