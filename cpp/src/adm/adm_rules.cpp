#include "lrcore/internal/adm_rules.hpp"

#include <algorithm>

#include "linalg/basis.hpp"
#include "linalg/products.hpp"
#include "lrcore/internal/noise.hpp"

namespace lrcore::internal {
using namespace detail;
namespace {

double longest(const std::vector<Index>& counts) {
  return static_cast<double>(*std::max_element(counts.begin(), counts.end()));
}

}  // namespace

Index pursuit_width(Index kept, Index width, Index oversampling) {
  return kept == width ? 2 * width : kept + oversampling + kept / 8;
}

Stages::Stages(const AdmSweep& sweep, const AdmSchedule& schedule, bool rank_is_given)
    : sweep_(sweep),
      schedule_(schedule),
      rank_is_given_(rank_is_given),
      longest_row_(longest(sweep.census().row_counts)),
      longest_col_(longest(sweep.census().col_counts)),
      spike_(std::sqrt(std::max(longest_row_, longest_col_)) / occupancy(sweep.census())) {}

// One row or column of errors clipped at ζ reaches ζ√n, so every value must exceed that, with a
// margin for gaps. A new one must also exceed what independent entries reach if they share the
// energy that is left.
Index Stages::admit(const SweepReport& report) {
  const Census& census = sweep_.census();
  const auto m = static_cast<double>(census.row_counts.size());
  const auto n = static_cast<double>(census.col_counts.size());
  const double density = static_cast<double>(census.observed) / (m * n);
  const std::vector<double> s = sweep_.singular_values();
  const Index above = (mapped(s).array() > schedule_.threshold * spike_).count();
  Index found = std::min(schedule_.rank(), above);
  double left = report.correction * report.correction;
  for (Index i = schedule_.rank(); i < std::min(above, static_cast<Index>(std::min(m, n)) - 1);
       ++i) {
    const auto k = static_cast<double>(i + 1);
    left = std::max(left - s[i] * s[i], 0.0);
    const double sigma = std::sqrt(left / ((m - k) * (n - k) * density));
    const double edge =
        std::sqrt(longest_row_ * (1 - k / n)) + std::sqrt(longest_col_ * (1 - k / m));
    if (s[i] > kEdgeMargin * sigma * edge) found = i + 1;
  }
  // Where a component's peers are left out, L cycles among them, and hides them from the test.
  if (rank_is_given_ && is_cycling_) found = static_cast<Index>(s.size());
  is_steady_ = found == schedule_.rank();
  return found;
}

bool Stages::has_met_noise(const Movement& movement) {
  constexpr std::size_t kPatience = 4;
  noise_ = noise_floor(sweep_.residual_sample(), fitted_share(sweep_.census(), schedule_.rank()));
  stalled_.push_back(noise_);
  if (!is_steady_ || schedule_.threshold >= noise_) stalled_.clear();
  const bool is_stuck =
      stalled_.size() > kPatience && noise_ > 0.95 * stalled_[stalled_.size() - 1 - kPatience];
  is_cycling_ = is_stuck && movement.overall > 0.3 * noise_;  // More than noise can cause.
  return is_stuck && movement.overall < 0.1 * noise_;
}

double inlier_limit(const AdmSweep& sweep, const AdmSchedule& schedule, Index rank, double sigma) {
  // With no observation to spare, none can be told from the others.
  const bool has_spare = fitted_share(sweep.census(), rank) < 1;
  return std::max(has_spare ? kInlierSigmas * sigma : 1e3 * sweep.census().largest,
                  30 * schedule.floor());
}

std::vector<double> balancing_scales(const std::vector<double>& sizes) {
  constexpr double kTolerated = 4;
  const Eigen::ArrayXd ratios = mapped(sizes) / typical_size(sizes, 1);
  if (ratios.maxCoeff() <= kTolerated) return std::vector<double>(sizes.size(), 1);
  const auto power_below = [](double ratio) { return std::exp2(std::logb(ratio)); };
  return listed(ratios.max(1.0).min(0x1p60).unaryExpr(power_below));
}

Index sampled_lines(Index rows, Index cols, Index rank) {
  constexpr double kMostRead = 0.15;
  const Index count = std::max<Index>(10 * rank, 60);
  const auto read = static_cast<double>(count * (rows + cols));
  return read < kMostRead * static_cast<double>(rows * cols) ? count : 0;
}

Factors nystrom(const Matrix& span, const std::vector<Index>& rows, const Factors& top) {
  require(static_cast<Index>(rows.size()) == top.U.rows, "the rows and their SVD differ in shape");
  Svd seen = direct_svd(mapped(span)(rows, Eigen::seqN(0, span.cols)));
  if (seen.rank() > 0) seen = seen.leading((seen.s.array() > 1e-14 * seen.s[0]).count());
  const Mat core = product(seen.V * seen.s.cwiseInverse().asDiagonal(),
                           inner(seen.U, mapped(top.U) * mapped(top.s).asDiagonal()));
  return exported(svd_of_product(product(mapped(span), core), mapped(top.V)));
}

}  // namespace lrcore::internal
