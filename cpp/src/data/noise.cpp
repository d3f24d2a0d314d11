#include "lrcore/internal/noise.hpp"

#include <algorithm>
#include <numeric>

#include "linalg/common.hpp"

namespace lrcore::internal {
using namespace detail;
namespace {

// Of the magnitude of normal noise: its lower quartile, and its root mean square below 3.
constexpr double kQuartile = 0.31864;
constexpr double kTruncated = 0.98658;

double occupied(const std::vector<Index>& counts) {
  return static_cast<double>(
      std::count_if(counts.begin(), counts.end(), [](Index count) { return count > 0; }));
}

}  // namespace

double quantile(std::vector<double> values, double level) {
  if (values.empty()) return 0;
  const double place = level * static_cast<double>(values.size() - 1);
  const auto below = values.begin() + static_cast<Index>(place);
  std::nth_element(values.begin(), below, values.end());
  const double beyond = place - std::floor(place);
  if (beyond == 0) return *below;
  return (1 - beyond) * *below + beyond * *std::min_element(below + 1, values.end());
}

double typical_size(std::vector<double> sizes, double otherwise) {
  sizes.erase(std::remove(sizes.begin(), sizes.end(), 0.0), sizes.end());
  return sizes.empty() ? otherwise : quantile(std::move(sizes), 0.5);
}

double fitted_share(const Census& census, Index rank) {
  const auto sides = static_cast<Index>(census.row_counts.size() + census.col_counts.size());
  return std::min(static_cast<double>(rank * (sides - rank)) / static_cast<double>(census.observed),
                  1.0);
}

double occupancy(const Census& census) {
  return static_cast<double>(census.observed) /
         std::max(occupied(census.row_counts) * occupied(census.col_counts), 1.0);
}

double entry_size(const std::vector<double>& s, Index rows, Index cols) {
  return mapped(s).stableNorm() / std::sqrt(static_cast<double>(rows) * static_cast<double>(cols));
}

double noise_floor(std::vector<double> sizes, double fitted) {
  if (sizes.empty()) return 0;
  const auto count = static_cast<double>(sizes.size());
  const auto at =
      sizes.begin() + static_cast<Index>(std::min((fitted + (1 - fitted) / 4) * count, count - 1));
  std::nth_element(sizes.begin(), at, sizes.end());
  return *at / kQuartile;
}

double inlier_noise(std::vector<double> sizes, double fitted) {
  const double unit = noise_floor(sizes, fitted);
  if (unit == 0) return 0;
  const auto scaled = Eigen::Map<Eigen::ArrayXd>(sizes.data(), static_cast<Index>(sizes.size())) /=
      unit;
  const double free = fitted * static_cast<double>(sizes.size());
  double sigma = 1;
  for (int round = 0; round < 10; ++round) {
    double count = 0;
    double squares = 0;
#pragma omp simd reduction(+ : count, squares)
    for (Index i = 0; i < scaled.size(); ++i) {
      const bool is_inlier = scaled[i] < 3 * sigma;
      count += is_inlier ? 1 : 0;
      squares += is_inlier ? scaled[i] * scaled[i] : 0;
    }
    sigma = std::sqrt(squares / std::max({count - free, count / 10, 0.1})) / kTruncated;
  }
  return unit * sigma;
}

double flag_level(Index count) {
  return std::max(std::sqrt(2 * std::log(static_cast<double>(count))) + 0.3, 4.0);
}

double error_threshold(const Census& census, const Factors& low_rank, double tolerance,
                       double rounding, double noise_limit) {
  const auto longest_row = [](const Matrix& factor, const Vec& scales) {
    Vec squares = Vec::Zero(factor.rows);
    for (Index k = 0; k < factor.cols; ++k)
      squares += (scales[k] * mapped(factor).col(k)).cwiseAbs2();
    return std::sqrt(squares.maxCoeff());
  };
  const double largest = longest_row(low_rank.U, mapped(low_rank.s)) *
                         longest_row(low_rank.V, Vec::Ones(low_rank.rank()));
  const double size = entry_size(low_rank.s, low_rank.U.rows, low_rank.V.rows);
  return std::max({noise_limit, 50 * tolerance * size, 8 * rounding * largest}) *
         std::sqrt(census.largest_weight);
}

Factors without_dust(const Factors& low_rank, double tolerance) {
  const auto s = mapped(low_rank.s);
  const Index rank = (s.array() > std::min(3 * tolerance, 1e-4) * s.stableNorm()).count();
  return {exported(mapped(low_rank.U).leftCols(rank)), listed(s.head(rank)),
          exported(mapped(low_rank.V).leftCols(rank))};
}

std::vector<Index> mostly_flagged(const std::vector<Index>& counts,
                                  const std::vector<Index>& flagged, Index rank) {
  require(counts.size() == flagged.size(), "each line needs a count of flags");
  std::vector<double> shares(counts.size());
  for (std::size_t i = 0; i < counts.size(); ++i) {
    shares[i] =
        static_cast<double>(flagged[i]) / static_cast<double>(std::max<Index>(counts[i] - rank, 1));
  }
  const double limit = std::min(0.5 + quantile(shares, 0.5) / 2, 0.9);
  std::vector<Index> lines;
  for (std::size_t i = 0; i < shares.size(); ++i) {
    if (shares[i] > limit) lines.push_back(static_cast<Index>(i));
  }
  return lines;
}

}  // namespace lrcore::internal
