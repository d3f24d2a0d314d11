#include "data/lines.hpp"
#include "lrcore/decompositions.hpp"
#include "lrcore/internal/spectral_rules.hpp"
#include "lrcore/lanczos.hpp"
#include "solve/driver.hpp"

namespace lrcore {
using namespace detail;
namespace {

std::unique_ptr<LinearMap> checked_map(const Observations& matrix) {
  if (matrix.census().observed > 0) check_magnitude(matrix.census(), matrix.census().largest);
  require(
      std::visit([](const auto& lines) { return lines.weights == nullptr; }, matrix.impl().lines),
      "svd() and svt() take no weights");
  return as_linear_map(matrix);
}

/// Iterates with a narrow block, and again with a wide one if that may have missed repeats.
Factors leading_triplets(const LinearMap& a, LanczosOptions options, Driver& driver,
                         Factors start) {
  for (const Index block :
       {internal::narrow_block(a, options.rank, options.squared), options.rank}) {
    options.block = block;
    options.seed = driver.seed();
    LanczosSvd lanczos(a, options, start);
    while (driver.has_budget() && !driver.report(lanczos.step(), options.rank)) {
    }
    if (lanczos.has_result()) start = lanczos.result();
    if (driver.is_stopped() || !internal::may_hide_repeats(start.s, block, driver.tolerance)) break;
  }
  return start;
}

Solution truncated(const LinearMap& a, Index rank, const SolveOptions& options, bool may_square) {
  check_rank(rank, a.rows(), a.cols());
  Driver driver(options, a.rounding());
  Factors found = gram_svd(a, rank, driver.tolerance);
  if (found.rank() > 0) {
    driver.report(0, rank);
    return driver.finish(std::move(found));
  }
  LanczosOptions lanczos{rank};
  lanczos.rounding = std::max(lanczos.rounding, a.rounding());
  for (const bool squared : {true, false}) {
    if (squared && !may_square) continue;
    lanczos.squared = squared;
    found = leading_triplets(a, lanczos, driver, std::move(found));
    if (driver.is_stopped() || internal::survives_squaring(found.s, 0, driver.tolerance)) break;
  }
  return driver.finish(std::move(found));
}

}  // namespace

Solution svd(const Observations& matrix, Index rank, const SolveOptions& options) {
  // A sparse product is cheaper than keeping the long side's vectors orthogonal.
  const bool may_square = std::holds_alternative<SparseLines<double>>(matrix.impl().lines) &&
                          internal::can_square(matrix.census().largest);
  return truncated(*checked_map(matrix), rank, options, may_square);
}

Solution svd(const LinearMap& matrix, Index rank, const SolveOptions& options) {
  return truncated(matrix, rank, options, false);
}

Solution svt(const Observations& matrix, double threshold, const SolveOptions& options) {
  return svt(*checked_map(matrix), threshold, options);
}

Solution svt(const LinearMap& matrix, double threshold, const SolveOptions& options) {
  require(threshold >= 0, "the threshold must be zero or more");
  Driver driver(options, matrix.rounding());
  FrsvtOptions frsvt;
  frsvt.oversampling = 8;
  frsvt.seed = driver.seed();
  internal::CheckedSvt checked(matrix, {threshold}, frsvt, driver.tolerance);
  while (driver.has_budget()) {
    const auto step = checked.step();
    if (driver.report(step.error, step.rank) && step.complete) break;
  }
  return driver.finish(checked.kernel().result());
}

}  // namespace lrcore
