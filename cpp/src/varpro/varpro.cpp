#include "lrcore/varpro.hpp"

#include "data/maps.hpp"
#include "linalg/basis.hpp"
#include "linalg/gather.hpp"
#include "linalg/products.hpp"
#include "varpro/projection_entries.hpp"

namespace lrcore {
using namespace detail;
namespace {

constexpr double kFirstDamping = 1e-3;
constexpr double kLeastDamping = 1e-13;
constexpr double kMostDamping = 1e4;

Vec ridge_of(const VarProOptions& options, Index width) {
  if (options.ridge.empty()) return Vec::Zero(width);
  Vec ridge = mapped(options.ridge);
  require(ridge.size() == width && ridge.allFinite() && (ridge.array() >= 0).all(),
          "the ridge needs a finite value of zero or more for each component");
  return ridge;
}

}  // namespace

struct VarPro::Impl {
  std::unique_ptr<Projection> projection;
  EntryProjection* on_entries = nullptr;
  Svd x;  // Of the short × long matrix.
  double damping = kFirstDamping;
  Vec given_values;  // Kept once the data has been replaced.
  Vec given_weights;
  Rng rng{static_cast<std::uint64_t>(x.rank())};

  [[nodiscard]] Svd oriented(Svd svd) const {
    if (projection->transposed) svd.U.swap(svd.V);
    return svd;
  }
  [[nodiscard]] Svd taken(const Factors& factors) const {
    const Index m = projection->short_side;
    const Index n = projection->long_side;
    return oriented(projection->transposed ? imported(factors, n, m) : imported(factors, m, n));
  }
  [[nodiscard]] Columns& columns() const {
    require(on_entries != nullptr && on_entries->columns.block == 1,
            "this needs observations with no metric");
    return on_entries->columns;
  }
  Columns& columns_to_replace() {
    Columns& own = columns();
    if (given_values.size() == 0) {
      given_values = mapped(own.values);
      given_weights = mapped(own.metric);
    }
    return own;
  }
};

VarPro::VarPro(const Observations& data, const BlockMetric& metric)
    : impl_(std::make_unique<Impl>()) {
  auto projection = std::make_unique<EntryProjection>(data, metric);
  impl_->on_entries = projection.get();
  impl_->projection = std::move(projection);
}
VarPro::VarPro(const Measurements& data) : impl_(std::make_unique<Impl>()) {
  impl_->projection = projection_for(data);
}
VarPro::~VarPro() = default;

void VarPro::set_estimate(const Factors& start) {
  require(1 <= start.rank() && start.rank() <= std::min(start.U.rows, start.V.rows),
          "the start's rank must be between 1 and min(rows, cols)");
  impl_->x = impl_->taken(start);
  impl_->damping = kFirstDamping;
}

VarProReport VarPro::step(const VarProOptions& options) {
  Impl& self = *impl_;
  const Index width = self.x.rank();
  require(width > 0, "step() must follow set_estimate()");
  const Vec ridge = ridge_of(options, width);
  // With a ridge the factors are balanced, and kept off zero, which they could never leave.
  Vec scales = Vec::Ones(width);
  if (!ridge.isZero(0))
    scales = self.x.s.cwiseMax(1e-3 * ridge).cwiseMax(1e-14 * self.x.s[0] + 1e-280).cwiseSqrt();
  Mat b = self.x.U * scales.asDiagonal();
  Mat c = self.x.V * self.x.s.cwiseQuotient(scales).asDiagonal();
  const auto penalty = [&](const Mat& left, const Mat& right) {
    return (left.colwise().squaredNorm() + right.colwise().squaredNorm()).dot(ridge);
  };

  VarProReport report{self.projection->linearise(b, ridge, options, c)};
  const double before = report.squares + penalty(b, c);
  const double first_damping = self.damping;
  while (self.damping < kMostDamping) {
    if (const auto change = self.projection->step(self.damping)) {
      Mat next_b = b + *change;
      Mat next_c = c;
      const double squares = self.projection->eliminate(next_b, ridge, next_c);
      const double gain = before - squares - penalty(next_b, next_c);
      if (gain > 0) {
        b.swap(next_b);
        c.swap(next_c);
        report = {squares, gain};
        // A damping that has just been refused is not worth trying again at once.
        if (self.damping == first_damping)
          self.damping = std::max(self.damping / 10, kLeastDamping);
        break;
      }
      if (gain > -1e-13 * before) break;  // Rounding decides from here on.
    }
    self.damping *= 10;
  }
  if (self.damping >= kMostDamping) self.damping = kFirstDamping;
  Svd next = padded_to(svd_of_product(b, c), width, self.rng);
  report.change = distance(next, self.x.U * self.x.s.asDiagonal(), self.x.V);
  self.x = std::move(next);
  return report;
}

Factors VarPro::estimate() const { return exported(impl_->oriented(impl_->x)); }

std::vector<double> VarPro::singular_values() const {
  return {impl_->x.s.begin(), impl_->x.s.end()};
}

Entries VarPro::entries() const {
  const Columns& columns = impl_->columns();
  Entries entries{{columns.at.begin(), columns.at.end()}, {}, columns.values, columns.metric};
  for (Index j = 0; j < impl_->projection->long_side; ++j)
    entries.cols.resize(columns.offsets[j + 1], j);
  if (columns.transposed) entries.rows.swap(entries.cols);
  return entries;
}

std::vector<double> VarPro::fitted(const Factors& x) const {
  const Columns& columns = impl_->columns();
  const Svd svd = impl_->taken(x);
  const Mat left = factor_table(svd.U, 0);
  const Mat right = factor_table(svd.V * svd.s.asDiagonal(), 0);
  std::vector<double> values(columns.values.size());
  for (Index j = 0; j < right.cols(); ++j) {
    const Index first = columns.offsets[j];
    gather_dots(left, columns.at.data() + first, columns.offsets[j + 1] - first,
                right.col(j).data(), values.data() + first);
  }
  return values;
}

void VarPro::set_entries(const std::vector<double>& values, const std::vector<double>& weights) {
  Columns& columns = impl_->columns_to_replace();
  require(values.size() == columns.values.size() && weights.size() == values.size() &&
              mapped(values).allFinite() && mapped(weights).allFinite() &&
              (mapped(weights).array() >= 0).all(),
          "each observation needs a finite value, and a weight of zero or more");
  columns.values = values;
  columns.metric = weights;
}

double VarPro::reweigh(const HuberOptions& options) {
  // A far error enters as a nearer one of more weight, so that no sum can overflow.
  constexpr double kFarthest = 1e4;
  require(
      0 <= options.quantile && options.quantile <= 1 && options.least >= 0 && options.fade >= 1,
      "the quantile must be from 0 to 1, the least threshold zero or more, and the fade 1 or more");
  Columns& columns = impl_->columns_to_replace();
  const Vec& weights = impl_->given_weights;
  if (weights.size() == 0) return options.least;
  const std::vector<double> now = fitted(estimate());
  const Vec residuals = impl_->given_values - mapped(now);
  const Vec sizes = weights.cwiseSqrt().cwiseProduct(residuals.cwiseAbs());
  Vec ranked = sizes;
  double* place =
      ranked.data() + std::lround(options.quantile * static_cast<double>(sizes.size() - 1));
  std::nth_element(ranked.data(), place, ranked.data() + ranked.size());
  double threshold = std::max(options.multiple * *place, options.least);
  if (threshold == 0) threshold = std::max(1e-15 * mapped(now).cwiseAbs().maxCoeff(), 1e-100);
  for (Index i = 0; i < sizes.size(); ++i) {
    const double within = threshold / std::max(sizes[i], threshold);
    const double near = std::min(kFarthest * within, 1.0);
    columns.values[i] = now[i] + near * residuals[i];
    columns.metric[i] = weights[i] * (within / near) * std::min(options.fade * within, 1.0);
  }
  return threshold;
}

Factors VarPro::majorised(const Factors& x) const {
  const Columns& columns = impl_->columns();
  const Svd svd = impl_->taken(x);
  const auto weights = mapped(columns.metric);
  const Vec descent = weights.cwiseProduct(mapped(columns.values) - mapped(fitted(x))) /
                      std::max(weights.maxCoeff(), 1e-300);
  const auto target = plus_low_rank(map_of(columns.lines(descent.data()), false), 1,
                                    svd.U * svd.s.asDiagonal(), svd.V);
  // The range starts from X's own, so the result is no worse than X even if it is inexact.
  const Svd found = projected_svd(*target, range_of(*target, {svd.rank() + 2, 2, 0}, svd.U));
  Rng rng(svd.rank());
  return exported(impl_->oriented(
      padded_to(found.leading(std::min(found.rank(), svd.rank())), svd.rank(), rng)));
}

Linearisation VarPro::linearise(ConstView b, const VarProOptions& options) {
  EntryProjection* projection = impl_->on_entries;
  require(projection != nullptr && b.rows == projection->short_side && b.cols > 0 &&
              b.rows * b.cols <= options.most_factored,
          "this needs observations, and a B for their shorter side that is small enough to factor");
  Mat c(projection->long_side, b.cols);
  projection->linearise(copied(b), ridge_of(options, b.cols), options, c);
  const auto gradient = projection->gradient.reshaped();
  return {exported(Mat(projection->hessian.selfadjointView<Eigen::Lower>())),
          {gradient.begin(), gradient.end()}};
}

}  // namespace lrcore
