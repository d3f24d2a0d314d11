#include <algorithm>

#include "adm/robust_line.hpp"
#include "linalg/basis.hpp"
#include "lrcore/internal/noise.hpp"
#include "lrcore/internal/varpro_starts.hpp"

namespace lrcore::internal {
using namespace detail;
namespace {

constexpr double kShrink = 0.8;  // Of the threshold, in each step.
// The nuclear norm's fall in each step, and in all.
constexpr double kEase = 0.9;
constexpr double kLastEase = 1e-3;
constexpr int kPolishRounds = 3;
// The quantile of the residuals that the threshold follows, for each start in turn. The median
// bears the most errors, but can write off the few entries that link two parts of a band.
constexpr double kLevels[] = {0.5, 0.9, 0.7};
// What least squares leaves out, in noise levels, for each restart in turn. A narrow cut can also
// leave out the entries that would straighten the subspace, and a wide one lets errors in.
constexpr double kCuts[] = {10, 100};

Eigen::ArrayXd cauchy_losses(const std::vector<double>& sizes, double sigma) {
  return (mapped(sizes).array() / (3 * sigma)).min(1e3).square().log1p();
}

}  // namespace

HuberStart::HuberStart(const Observations& data, SecondOrder& solver, Index rank)
    : data_(data),
      solver_(solver),
      rank_(rank),
      entries_(solver.kernel.entries()),
      fitted_(fitted_share(data.census(), rank)) {
  const std::vector<double> magnitudes = sizes({});
  scale_ = typical_size(magnitudes, 1);
  floor_ = 10 * std::max(solver.monitor.tolerance, data.census().rounding) * scale_;
  solver.measure(mapped(magnitudes).cwiseMin(5 * scale_).squaredNorm());
}

std::vector<double> HuberStart::sizes(const Factors& low_rank) const {
  const std::vector<double> fitted = solver_.kernel.fitted(low_rank);
  return listed(mapped(entries_.weights)
                    .cwiseSqrt()
                    .cwiseProduct((mapped(entries_.values) - mapped(fitted)).cwiseAbs()));
}

double HuberStart::ridge(double sigma) const {
  return sigma * sigma * std::sqrt(static_cast<double>(rank_) * mapped(entries_.weights).mean()) /
         scale_;
}

Factors HuberStart::best_of(const Factors& first, int starts, bool is_trusted) {
  VarPro& kernel = solver_.kernel;
  std::vector<Factors> found;
  if (starts == 0) found.push_back(padded(first, rank_, solver_.monitor.seed()));
  for (int attempt = 0; attempt < starts; ++attempt) {
    if (attempt == 0 && first.rank() > 0) {
      kernel.set_estimate(padded(first, rank_, solver_.monitor.seed()));
    } else {
      solver_.start_at_random(rank_);
    }
    // A trusted start's residuals set the threshold. A wider one would let the errors spoil it.
    threshold_ = is_trusted ? floor_ : scale_;
    if (!is_trusted) anneal(kLevels[attempt % std::size(kLevels)]);
    polish();
    if (is_finished(found.emplace_back(kernel.estimate()))) break;
  }
  noise_ = INFINITY;
  for (const Factors& x : found) noise_ = std::min(noise_, inlier_noise(sizes(x), fitted_));
  noise_ = std::max(noise_, floor_ / 10);

  const auto is_better = [&](const Factors& a, const Factors& b) {
    return cauchy_losses(sizes(a), noise_).sum() < cauchy_losses(sizes(b), noise_).sum();
  };
  Factors best = *std::min_element(found.begin(), found.end(), is_better);
  for (const double cut : kCuts) {
    if (starts == 0 || is_trusted || is_finished(best)) break;
    Factors fresh = restart_without(cut * noise_, best);
    if (is_better(fresh, best)) best = std::move(fresh);
  }
  return best;
}

bool HuberStart::is_finished(const Factors& low_rank) const {
  return solver_.monitor.is_stopped() || quantile(sizes(low_rank), 0.97) < floor_;
}

// Least squares on the other entries, from a random start, and then Huber's loss again. A robust
// loss stops pulling on the entries that a bent subspace misses, and so keeps it bent. Least
// squares does not, and is safe once the large errors are known.
Factors HuberStart::restart_without(double limit, const Factors& low_rank) {
  const std::vector<double> fitted = solver_.kernel.fitted(low_rank);
  const auto is_error = (mapped(sizes(low_rank)).array() > limit).eval();
  solver_.kernel.set_entries(listed(is_error.select(mapped(fitted), mapped(entries_.values))),
                             listed(is_error.select(0, mapped(entries_.weights))));
  solver_.start_at_random(rank_);
  solver_.relax();
  solver_.descend(kStepsPerStart, kSearchGain);
  threshold_ = floor_;
  polish();
  return solver_.kernel.estimate();
}

// The threshold shrinks as far as the noise allows.
void HuberStart::reweigh(double level) {
  threshold_ = solver_.kernel.reweigh({level + (1 - level) * std::min(fitted_, 0.8),
                                       kSigmasPerMedian, std::max(kShrink * threshold_, floor_)});
}

// Huber's loss plus the nuclear norm, whose weight falls slowly against the threshold. At η√n,
// bending the subspace towards one error costs more than the error does.
void HuberStart::anneal(double level) {
  const double ratio = 0.5 * std::sqrt(mapped(entries_.weights).sum() /
                                       static_cast<double>(std::min(data_.rows(), data_.cols())));
  for (int count = 0; solver_.monitor.has_budget(); ++count) {
    const double ease = std::pow(kEase, count);
    reweigh(level);
    solver_.step(std::vector<double>(rank_, ratio * ease * threshold_));
    if (ease < kLastEase || threshold_ <= floor_) break;
  }
}

// Goes on with the least ridge. Where a line has locked on to an error, it is regressed afresh.
void HuberStart::polish() {
  const int longer = data_.rows() > data_.cols() ? 0 : 1;
  for (int round = 0; round < kPolishRounds; ++round) {
    if (round > 0) {
      const bool has_gained = regress(longer);
      if (!regress(1 - longer) && !has_gained) break;
    }
    for (int count = 0; solver_.monitor.has_budget(); ++count) {
      const double before = threshold_;
      reweigh(0.5);
      const double gain = solver_.step(std::vector<double>(rank_, ridge(threshold_))).gain;
      if ((gain < 1e-3 && threshold_ > 0.95 * before) || count > 100) break;
    }
  }
}

// Section 4.7's regression of each line on the other factor. True if any line gained.
bool HuberStart::regress(int side) {
  const Svd svd = imported(solver_.kernel.estimate(), data_.rows(), data_.cols());
  std::array<Mat, 2> factors{svd.U * svd.s.asDiagonal(), svd.V};
  const std::vector<Index>& lines = side == 0 ? entries_.rows : entries_.cols;
  const auto losses = [&] {
    const Eigen::ArrayXd each =
        cauchy_losses(sizes(exported(svd_of_product(factors[0], factors[1]))), threshold_);
    Eigen::ArrayXd sums = Eigen::ArrayXd::Zero(factors[side].rows());
    for (Index i = 0; i < each.size(); ++i) sums[lines[i]] += each[i];
    return sums;
  };
  const Eigen::ArrayXd before = losses();
  const Mat old = factors[side];
  factors[side] = robust_lines(LineReader(data_, side == 1), side, factors[1 - side]);
  const auto is_better = (losses() < before - 1).eval();
  for (Index line = 0; line < old.rows(); ++line) {
    if (!is_better[line]) factors[side].row(line) = old.row(line);
  }
  solver_.kernel.set_estimate(padded(exported(svd_of_product(factors[0], factors[1])), rank_));
  return is_better.any();
}

}  // namespace lrcore::internal
