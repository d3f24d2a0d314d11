// FR-ADM on the fused sweep, with the rank admitted in stages and a start by FR-Nys.
#include <numeric>

#include "data/lines.hpp"
#include "linalg/basis.hpp"
#include "lrcore/internal/adm_rules.hpp"
#include "lrcore/internal/noise.hpp"
#include "solve/split.hpp"

namespace lrcore {
using namespace detail;
using namespace internal;
namespace {

/// Lowers the threshold until L is exact, or until it meets dense noise; true for the latter.
bool descend(AdmSweep& sweep, AdmSchedule& schedule, Index rank, Driver& driver) {
  Stages stages(sweep, schedule, true);
  if (schedule.rank() == 0) {
    sweep.project({Influence::kClip, schedule.threshold, schedule.threshold, kFadeBeyond}, rank);
    sweep.accept(0);
  }
  while (driver.has_budget()) {
    const double next = schedule.next_threshold(stages.noise() / 2);
    const auto report =
        sweep.project({Influence::kMultiplier, schedule.threshold, next, kFadeBeyond}, rank);
    std::vector<double> s = sweep.singular_values();
    const Index found = stages.admit(report);
    s.resize(found);
    const Movement movement = sweep.accept(found);
    if (driver.report(schedule.advance(next, report, movement, s), found)) break;
    if (stages.has_met_noise(movement)) return true;
  }
  return false;
}

/// Least squares on the inliers, which on noisy data is about a quarter more accurate than ℓ1.
/// Returns their noise level.
double refit_inliers(AdmSweep& sweep, AdmSchedule& schedule, Index rank, Driver& driver) {
  const Census& census = sweep.census();
  double sigma = inlier_noise(sweep.residual_sample(), fitted_share(census, schedule.rank()));
  while (driver.has_budget()) {
    const double limit = inlier_limit(sweep, schedule, rank, sigma);
    const auto report = sweep.project({Influence::kReject, limit, limit}, rank);
    const std::vector<double> s = sweep.singular_values();
    const Movement movement = sweep.accept(static_cast<Index>(s.size()));
    schedule.advance(limit, report, movement, s);
    sigma = inlier_noise(sweep.residual_sample(), fitted_share(census, rank));
    if (driver.report(movement.overall / schedule.size(), schedule.rank(), movement.overall,
                      kNegligibleInRefit * sigma)) {
      break;
    }
  }
  return sigma;
}

Split staged(const Observations& data, Index rank, Driver& driver, const Factors& start) {
  const Census& census = data.census();
  AdmSweep sweep(data, driver.seed());
  AdmSchedule schedule(sweep, {false, driver.tolerance / 10});
  check_magnitude(census, schedule.typical());
  if (start.rank() > 0) schedule.start_from(start);
  const bool fits_anything =
      fitted_share(census, rank) == 1 && census.observed == data.rows() * data.cols();
  const bool is_noisy = fits_anything || descend(sweep, schedule, rank, driver);
  const double sigma = is_noisy ? refit_inliers(sweep, schedule, rank, driver) : 0;
  Factors low_rank = is_noisy ? sweep.estimate() : without_dust(sweep.estimate(), driver.tolerance);
  const double limit = error_threshold(census, low_rank, driver.tolerance, census.rounding,
                                       flag_level(census.observed) * sigma);
  Split split(data, std::move(low_rank), limit);
  if (driver.is_stopped()) return split;
  return repaired(data, std::move(split), limit);
}

/// diag(rows)^power · x · diag(cols)^power.
Factors rescaled(const Factors& x, const Margins<double>& scales, double power) {
  if (x.rank() == 0) return x;
  const auto side = [&](const std::vector<double>& own) -> Vec {
    return mapped(own).array().pow(power);
  };
  return exported(
      svd_of_product(side(scales.rows).asDiagonal() * mapped(x.U) * mapped(x.s).asDiagonal(),
                     side(scales.cols).asDiagonal() * mapped(x.V)));
}

/// staged(), on a copy in which the rows and columns that dwarf the rest are scaled down.
Split balanced(const Observations& data, Index rank, Driver& driver, const Factors& start = {}) {
  const Margins<double> sizes = typical_sizes(data);
  const Margins<double> scales{balancing_scales(sizes.rows), balancing_scales(sizes.cols)};
  const bool is_even = mapped(scales.rows).isOnes(0) && mapped(scales.cols).isOnes(0);
  const auto solve = [&](const auto& lines) {
    // Weights already say how lines compare.
    if (is_even || lines.weights != nullptr) return staged(data, rank, driver, start);
    using T = ScalarOf<decltype(lines)>;
    const bool by_rows = data.impl().lines_are_rows;
    std::vector<T> values(lines.values, lines.values + lines.span(lines.count - 1).end);
    for (Index line = 0; line < lines.count; ++line) {
      lines.for_each(line, [&](Index position, Index at) {
        values[at] /= static_cast<T>(scales.rows[by_rows ? line : position] *
                                     scales.cols[by_rows ? position : line]);
      });
    }
    Split split =
        staged(with_values(data, values.data()), rank, driver, rescaled(start, scales, -1));
    split.low_rank = rescaled(split.low_rank, scales, 1);
    Triplets& found = split.outliers;
    for (std::size_t i = 0; i < found.values.size(); ++i)
      found.values[i] *= scales.rows[found.row_of[i]] * scales.cols[found.col_of[i]];
    return split;
  };
  return std::visit(solve, data.impl().lines);
}

/// FR-Nys: L from so many rows and as many columns, of data with no gaps.
template <class T>
Factors from_sample(MatrixView<const T> data, Index rank, Index count, Driver& driver) {
  Rng rng(driver.seed());
  std::vector<Index> rows;
  const auto fit_rows = [&](MatrixView<const T> matrix) {
    std::vector<Index> all(matrix.rows);
    std::iota(all.begin(), all.end(), 0);
    rows.clear();
    std::sample(all.begin(), all.end(), std::back_inserter(rows), count, rng);
    std::vector<T> values(count * matrix.cols);
    for (Index j = 0; j < matrix.cols; ++j) {
      for (Index i = 0; i < count; ++i) values[i * matrix.cols + j] = matrix(rows[i], j);
    }
    return balanced(row_major(values.data(), count, matrix.cols), rank, driver).low_rank;
  };
  const Factors left = fit_rows(data.transposed());
  const Factors top = fit_rows(data);
  return nystrom(left.V, rows, top);
}

}  // namespace

Solution rpca(const Observations& data, Index rank, const SolveOptions& options) {
  check_rank(rank, data.rows(), data.cols());
  Driver driver(options, data.census().rounding);
  const Index count = is_whole(data) ? sampled_lines(data.rows(), data.cols(), rank) : 0;
  Factors start;
  const auto sample = [&](const auto& lines) {
    if constexpr (kIsDense<decltype(lines)>) {
      const MatrixView<const ScalarOf<decltype(lines)>> stored{lines.values, lines.length,
                                                               lines.count, 1, lines.stride};
      start = from_sample(data.impl().lines_are_rows ? stored.transposed() : stored, rank, count,
                          driver);
    }
  };
  const bool has_start = count > 0 && driver.attempt(kSampleIterations, [&] {
    std::visit(sample, data.impl().lines);
  }) && start.rank() == rank;
  Split split = balanced(data, rank, driver, has_start || !driver.has_budget() ? start : Factors());
  // A sample can miss a component that lives in a few rows or columns, which then fit badly.
  if (has_start && !driver.is_stopped() &&
      !(split.suspects(data.census(), 0).empty() && split.suspects(data.census(), 1).empty())) {
    split = balanced(data, rank, driver);
  }
  return driver.finish(std::move(split.low_rank), rank, std::move(split.outliers));
}

}  // namespace lrcore
