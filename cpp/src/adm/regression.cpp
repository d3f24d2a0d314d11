#include "lrcore/regression.hpp"

#include <limits>

#include "adm/robust_line.hpp"
#include "linalg/dense_solvers.hpp"
#include "linalg/gather.hpp"
#include "linalg/products.hpp"
#include "lrcore/internal/noise.hpp"

namespace lrcore {
namespace detail {
namespace {

constexpr int kMostL1Steps = 100;
constexpr int kMostRefits = 10;
constexpr double kInlierMedians = internal::kInlierSigmas * internal::kSigmasPerMedian;
// A system with no pivot below this share has full rank, which saves a QR for most lines.
constexpr double kSoundPivot = 1e-6;
// Rows of the basis that differ from the others' span by less than this share are in it.
constexpr double kDependent = 1e-12;

}  // namespace

RobustLine::RobustLine(const Mat& table, Index width, double precision)
    : table_(table), width_(width), precision_(precision), equations_(width) {}

Vec RobustLine::solve(const Line& line) {
  line_ = line;
  coefficients_.setZero(table_.rows());
  if (line.count == 0) return coefficients_.head(width_);
  roots_.setOnes(line.count);
  if (line.weights != nullptr)
    roots_ = Eigen::Map<const Eigen::ArrayXd>(line.weights, line.count).sqrt();
  fitted_.setZero(line.count);
  measure();
  // Below this a residual is rounding error.
  const double floor = std::max(precision_ * quantile(0.5), std::numeric_limits<double>::min());
  // ℓ1 by reweighting. The corner is rounded at a scale that follows the residuals down.
  double corner = std::numeric_limits<double>::infinity();
  for (int step = 0; step < kMostL1Steps; ++step) {
    corner = std::max(floor, std::min(corner, quantile(step == 0 ? 0.75 : 0.25)));
    refit(corner / sizes_.max(corner));
    if (measure() <= std::max(0.02 * corner, floor)) break;
  }
  for (int step = 0; step < kMostRefits; ++step) {
    const double limit = std::max(kInlierMedians * quantile(0.5), 8 * floor);
    refit((sizes_ <= limit).cast<double>());
    if (measure() <= std::max(1e-3 * limit, floor)) break;
  }
  return equations_.weakest_pivot() < kSoundPivot ? smallest() : Vec(coefficients_.head(width_));
}

Vec RobustLine::smallest() const {
  Mat seen(width_, line_.count);
  for (Index i = 0; i < line_.count; ++i) seen.col(i) = table_.col(line_.at[i]).head(width_);
  const Mat span = pivoted_qr(seen, kDependent).basis;
  return product(span, inner(span, coefficients_.head(width_)));
}

double RobustLine::measure() {
  const Eigen::ArrayXd before = fitted_;
  gather_dots(table_, line_.at, line_.count, coefficients_.data(), fitted_.data());
  residuals_ = Eigen::Map<const Eigen::ArrayXd>(line_.values, line_.count) - fitted_;
  sizes_ = roots_ * residuals_.abs();
  return std::sqrt((roots_ * (fitted_ - before)).square().mean());
}

double RobustLine::quantile(double level) {
  std::vector<double> sizes(sizes_.begin(), sizes_.end());
  const Index free = std::min(width_, line_.count - 1);
  const auto at =
      sizes.begin() + free + static_cast<Index>(level * static_cast<double>(line_.count - free));
  std::nth_element(sizes.begin(), at, sizes.end());
  return *at;
}

void RobustLine::refit(const Eigen::ArrayXd& weights) {
  const Eigen::ArrayXd combined = weights * roots_.square();
  equations_.reset();
  equations_.add(table_, line_.at, line_.count, residuals_.data(), combined.data());
  Vec change(width_);
  equations_.solve(change.data());
  coefficients_.head(width_) += change;
}

Mat robust_lines(const LineReader& lines, int side, const In& basis,
                 const std::vector<Index>* only) {
  const Mat table = factor_table(basis);
  Mat result = Mat::Zero(lines.size(side), basis.cols());
  const double cost = 50.0 * static_cast<double>(basis.cols() + 1);
  for_chunks(lines.chunks(side, cost, 10 * cost), [&](int, Range range) {
    RobustLine fit(table, basis.cols(), 4 * lines.data().census().rounding);
    lines.read(side, range, [&](const Line& line) {
      if (only == nullptr || std::binary_search(only->begin(), only->end(), line.index))
        result.row(line.index) = fit.solve(line).transpose();
    });
  });
  return result;
}

}  // namespace detail

Matrix robust_coefficients(const Observations& data, ConstView basis) {
  using namespace detail;
  require(basis.rows == data.cols(), "the basis needs one row for each column of the data");
  return exported(robust_lines(LineReader(data, false), 0, copied(basis)));
}

}  // namespace lrcore
