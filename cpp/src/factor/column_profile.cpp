#include "factor/column_profile.hpp"

#include "data/line_reader.hpp"

namespace lrcore::detail {
namespace {

// Quantiles are taken from about this many values. The extremes are always among them.
constexpr Index kMostSorted = 4096;
// The median and the ninth decile of |normal noise|.
constexpr double kMedianSize = 0.6745;
constexpr double kDecileSize = 1.645;
// A line is skewed if its last twentieth is this many times as far from the median as its first.
constexpr double kSkewed = 2;
// An exponential's ninth decile is eight times its first quartile. One far beyond is an outlier.
constexpr double kLongestTail = 10;
// Fewer values than this may be of two kinds by chance.
constexpr Index kFewestForFlags = 10;
// Values within this share of each other differ only by arithmetic, as 0.1 + 0.2 does from 0.3.
constexpr double kSameValue = 1e-14;

double quantile(std::vector<double>& values, double level) {
  if (values.empty()) return 0;
  const auto at =
      values.begin() + static_cast<Index>(level * static_cast<double>(values.size() - 1));
  std::nth_element(values.begin(), at, values.end());
  return *at;
}

Vec profile_of(const Line& line) {
  Vec result = Vec::Unit(Profile::kFields, Profile::kMeanWeight);
  if (line.count == 0) return result;
  const Eigen::Map<const Eigen::ArrayXd> all(line.values, line.count);
  const double lowest = all.minCoeff();
  const double highest = all.maxCoeff();
  std::vector<double> values(line.values, line.values + std::min(line.count, kMostSorted));
  if (line.count > kMostSorted) {
    // Steps of the golden ratio keep clear of any period in the data.
    for (Index i = 0; i < kMostSorted; ++i) {
      const double share = std::fmod(0.6180339887498949 * static_cast<double>(i), 1.0);
      values[i] = all[static_cast<Index>(share * static_cast<double>(line.count))];
    }
    values.insert(values.end(), {lowest, highest});
  }
  std::sort(values.begin(), values.end());
  const std::size_t count = values.size();
  const double median = values[(count - 1) / 2] / 2 + values[count / 2] / 2;
  const auto positive = std::upper_bound(values.begin(), values.end(), 0.0);
  const bool is_skewed =
      values[count - 1 - count / 20] - median >= kSkewed * (median - values[count / 20]);
  if (lowest >= 0 && highest > 0 && is_skewed)
    result[Profile::kKnee] = positive[(values.end() - positive) / 2];

  std::vector<double> away;
  std::vector<double> others;
  std::vector<double> steps;
  for (std::size_t i = 0; i < count; ++i) {
    away.push_back(std::abs(values[i] - median));
    if (away.back() > 0) others.push_back(away.back());
    if (i > 0 && values[i] - values[i - 1] > kSameValue * std::abs(values[i]))
      steps.push_back(values[i] - values[i - 1]);
  }
  // Where one value is most of the line, as zero is of rainfall, its step is to the usual others.
  const bool is_mostly_tied = 2 * others.size() < count;
  const double usual = std::min(quantile(others, 0.9), kLongestTail * quantile(others, 0.25));
  // Rounded values need not repeat. Unrounded ones have a least gap of about their range / count².
  const double step = is_mostly_tied ? usual : quantile(steps, 0);
  const double spread = mapped(away).cwiseMin(step).norm() / std::sqrt(static_cast<double>(count));
  result[Profile::kStep] = step;
  result[Profile::kLeastNoise] = (is_mostly_tied ? spread : step) / std::sqrt(12.0);
  // The decile allows for long tails. If it is far beyond the median's reach, it is an outlier.
  constexpr double kMostWidening = 4;
  const double narrow = std::max(quantile(away, 0.5) / kMedianSize, spread);
  result[Profile::kScale] =
      std::clamp(quantile(away, 0.9) / kDecileSize, narrow, kMostWidening * narrow);
  result[Profile::kMedian] = median;
  result[Profile::kIsTwoValued] =
      line.count >= kFewestForFlags && (all == lowest || all == highest).all() ? 1 : 0;
  if (line.weights != nullptr)
    result[Profile::kMeanWeight] = Eigen::Map<const Vec>(line.weights, line.count).mean();
  return result;
}

}  // namespace

Mat profile_lines(const Observations& data, int side) {
  constexpr double kSortCost = 100;
  const LineReader lines(data, side == 1);
  Mat result(lines.size(side), Profile::kFields);
  for_chunks(lines.chunks(side, kSortCost, kSortCost), [&](int, Range range) {
    lines.read(side, range, [&](const Line& line) { result.row(line.index) = profile_of(line); });
  });
  return result;
}

}  // namespace lrcore::detail
