#include "lrcore/frsvt.hpp"

#include <algorithm>
#include <numeric>

#include "linalg/basis.hpp"
#include "linalg/products.hpp"
#include "spectral/gram_svd.hpp"

namespace lrcore {
using namespace detail;
namespace {

constexpr double kExactShare = 0.4;
constexpr double kLeastDirect = 1e-5;

Svd full_svd(const LinearMap& a) {
  const bool wide = a.rows() < a.cols();
  const Index side = std::min(a.rows(), a.cols());
  const Mat dense = applied(a, Mat::Identity(side, side), wide);
  Svd svd = dense.rows() > 2 * side ? tall_svd(dense) : direct_svd(dense);
  if (wide) svd.U.swap(svd.V);
  return svd;
}

double threshold_at(const std::vector<double>& thresholds, Index index) {
  return thresholds[std::min<std::size_t>(index, thresholds.size() - 1)];
}

/// The least threshold from `index` on: a singular value below it proves that no later one
/// survives.
double least_from(const std::vector<double>& thresholds, Index index) {
  const auto first = std::min(index, static_cast<Index>(thresholds.size()) - 1);
  return *std::min_element(thresholds.begin() + first, thresholds.end());
}

/// How many leading triplets come before that proof.
Index needed(const std::vector<double>& values, const std::vector<double>& thresholds) {
  Index count = 0;
  while (count < static_cast<Index>(values.size()) &&
         values[count] > least_from(thresholds, count)) {
    ++count;
  }
  return count;
}

Svd shrunk(const Svd& spectrum, const std::vector<double>& thresholds) {
  Vec values(spectrum.rank());
  std::vector<Index> kept;
  for (Index i = 0; i < spectrum.rank(); ++i) {
    values[i] = spectrum.s[i] - threshold_at(thresholds, i);
    if (values[i] > 0) kept.push_back(i);
  }
  std::sort(kept.begin(), kept.end(),
            [&](Index i, Index j) { return std::pair(-values[i], i) < std::pair(-values[j], j); });
  const auto columns = [&](const Mat& x) -> Mat { return x(Eigen::seqN(0, x.rows()), kept); };
  return {columns(spectrum.U), values(kept), columns(spectrum.V)};
}

}  // namespace

Frsvt::Frsvt(const FrsvtOptions& options) : options_(options) {
  require(options.oversampling > 0 && options.growth >= 0, "FRSVT needs positive oversampling");
}

void Frsvt::widen(Index width) { width_ = std::max(width_, width); }

void Frsvt::start_from(const Factors& factors) {
  spectrum_ = exported(imported(factors, factors.U.rows, factors.V.rows));
  widen(factors.rank() + options_.oversampling);
}

FrsvtReport Frsvt::step(const LinearMap& a, const std::vector<double>& thresholds) {
  require(!thresholds.empty() && (mapped(thresholds).array() >= 0).all(),
          "thresholds must be zero or more");
  const Index side = std::min(a.rows(), a.cols());
  FrsvtReport report;
  std::optional<Svd> direct;
  // Each step takes several products, so a vector costs about twice what it does in Lanczos's.
  if (options_.direct && gram_is_quicker(a, 2 * width_)) {
    direct =
        svd_by_gram(a, kLeastDirect, [&](const Vec& s) { return needed(listed(s), thresholds); });
    options_.direct = direct.has_value();
  }
  report.exact = direct || static_cast<double>(width_) >= kExactShare * static_cast<double>(side);
  report.width = report.exact ? side : width_;
  Svd spectrum;
  if (report.exact) {
    spectrum = direct ? *std::move(direct) : full_svd(a);
  } else {
    const bool carry = options_.propagate && spectrum_.U.rows == a.rows();
    // One fresh sample at least, lest the basis settle in a subspace that A has left.
    const Index carried = carry ? std::min(spectrum_.rank(), width_ - 1) : 0;
    spectrum = projected_svd(a, range_of(a, {width_, options_.power_iterations, ++options_.seed},
                                         mapped(spectrum_.U).leftCols(carried)));
  }
  spectrum_ = exported(spectrum);
  thresholds_ = thresholds;
  result_ = exported(shrunk(spectrum, thresholds));

  // Rank prediction, equation (7). Its step is capped, so that a huge matrix starts small.
  const Index count = needed(spectrum_.s, thresholds);
  report.rank = result_.rank();
  report.smallest = spectrum_.rank() < report.width ? 0 : spectrum_.s.back();
  report.complete = report.exact || count < report.width;
  const auto growth = static_cast<Index>(std::ceil(options_.growth * static_cast<double>(side)));
  const Index extra = report.complete ? 0 : std::min(growth, 2 * count);
  width_ = std::min(side, count + std::max(options_.oversampling, extra));
  return report;
}

double Frsvt::error(const LinearMap& a) const {
  require(!thresholds_.empty(), "error() must follow step()");
  const Svd svd = imported(spectrum_, a.rows(), a.cols());
  const Index count = std::min(needed(spectrum_.s, thresholds_) + 1, svd.rank());
  if (count == 0 || svd.s[0] == 0) return 0;
  const Mat residuals =
      applied(a, svd.V.leftCols(count)) - svd.U.leftCols(count) * svd.s.head(count).asDiagonal();
  double squares = 0;
  for (Index i = 0; i < count; ++i) {
    // A triplet matters as far as its singular value, which may be `residual` larger, survives.
    const double residual = residuals.col(i).norm();
    const double bound = svd.s[i] + residual;
    const double excess = bound - least_from(thresholds_, i);
    if (excess > 0) squares += std::pow(std::min(residual, std::sqrt(residual * excess)), 2);
  }
  return std::sqrt(squares) / svd.s[0];
}

}  // namespace lrcore
