#include "lrcore/internal/spectral_rules.hpp"

#include <algorithm>

#include "linalg/common.hpp"
#include "lrcore/lanczos.hpp"

namespace lrcore::internal {
namespace {

constexpr Index kOneRegister = 4;  // A sparse pass costs little more for these than for one vector.

FrsvtOptions direct_if_enough(FrsvtOptions options, double tolerance) {
  options.direct = tolerance >= 1e-10;
  return options;
}

/// The log of how little of a given vector a random block holds, but once in millions.
double unlucky_start(const LinearMap& a) {
  return std::log(100 * std::sqrt(std::min(a.rows(), a.cols())));
}

}  // namespace

Index narrow_block(const LinearMap& a, Index rank, bool squared) {
  // A narrow block needs the fewest products. A wider one pays where they wait for memory.
  constexpr Index kCached = 2'000'000;
  const Index widest = a.rows() * a.cols() <= kCached ? 3 : 6;
  return squared ? kOneRegister : std::max(std::min(rank + 1, widest), rank / 12);
}

bool may_hide_repeats(const std::vector<double>& s, Index block, double tolerance) {
  for (Index i = 0; i + block < static_cast<Index>(s.size()); ++i) {
    const double rounding = 1e-13 * s[0];
    if (s[i] - s[i + block - 1] <= 100 * tolerance * s[i] + rounding && s[i] - s.back() > rounding)
      return true;
  }
  return false;
}

bool can_square(double largest) { return 1e-50 < largest && largest < 1e50; }

bool survives_squaring(const std::vector<double>& s, double removed, double tolerance) {
  const double rounding = 10 * LanczosOptions{}.rounding;
  return rounding * (s.front() * s.front() + removed) <= tolerance * s.back() * s.back();
}

CheckedSvt::CheckedSvt(const LinearMap& a, std::vector<double> thresholds, FrsvtOptions options,
                       double tolerance)
    : a_(a),
      thresholds_(std::move(thresholds)),
      options_(options),
      tolerance_(tolerance),
      frsvt_(direct_if_enough(options, tolerance)) {}

CheckedSvt::Step CheckedSvt::step() {
  const FrsvtReport report = frsvt_.step(a_, thresholds_);
  if (report.exact) return {0, report.rank, true};
  double error = report.complete ? frsvt_.error(a_) : 1;
  const auto next = std::min(report.rank, static_cast<Index>(thresholds_.size()) - 1);
  const double level = *std::min_element(thresholds_.begin() + next, thresholds_.end());
  if (report.complete && report.smallest > 0)
    amplified_ += (2 * options_.power_iterations + 1) * std::log(level / report.smallest);
  // A random start holds only about 1/√n of a singular vector. Until the products have made up for
  // that, one above the threshold may be hidden among those below.
  if (error <= tolerance_ && report.smallest > 0 && amplified_ <= unlucky_start(a_)) {
    const Factors found = leading(report.rank + 1, level);
    if (found.s.back() > level * (1 + tolerance_)) {
      error = 1;
      frsvt_.start_from(found);
    }
  }
  // The error falls as fast as the spectrum does, from the threshold to the basis's end.
  frsvt_.widen(report.complete && error < previous_ / 5 ? report.width : 2 * report.width);
  previous_ = report.complete ? error : INFINITY;
  return {error, report.rank, report.complete};
}

// So many triplets, well enough to tell whether the last value is above the level. Each Lanczos
// step amplifies a value above it by exp(2√gap), where power steps give exp(gap).
Factors CheckedSvt::leading(Index count, double level) {
  constexpr int kMostSteps = 1000;
  LanczosSvd lanczos(a_, {count, kOneRegister, --options_.seed});
  for (int steps = 0;; ++steps) {
    const double residual = lanczos.step();
    Factors found = lanczos.result();
    const double gap = std::max(1 - std::pow(found.s.back() / level, 2), 0.0);
    if (residual <= tolerance_ || 2 * steps * std::sqrt(gap) > unlucky_start(a_) ||
        steps == kMostSteps) {
      return found;
    }
  }
}

}  // namespace lrcore::internal
