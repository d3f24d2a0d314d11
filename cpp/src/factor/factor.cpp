#include "lrcore/factor.hpp"

#include "factor/column_noise.hpp"
#include "factor/column_posterior.hpp"
#include "factor/column_units.hpp"
#include "factor/components.hpp"
#include "linalg/basis.hpp"
#include "linalg/packed.hpp"
#include "linalg/products.hpp"
#include "linalg/simd.hpp"

namespace lrcore {
using namespace detail;
namespace {

// The start takes the noise's share of the variance from the middle of the spectrum. Gaps blur the
// spectrum, so the share is kept within these.
constexpr double kLeastFirstNoise = 0.01;
constexpr double kMostFirstNoise = 0.7;
// A component below that level still starts with this share of it, and so gets its chance.
constexpr double kSeedShare = 0.5;
// The rows' t is no heavier than this, so that its variance is sound, and is normal at the most.
constexpr double kLeastFreedom = 4;
constexpr double kMostFreedom = 1000;
// A robust fit's t is fixed at this, so that an outlying row loses weight from the start.
constexpr double kRobustFreedom = 6;
// Normal noise is beyond the cut once in two million cells.
constexpr double kLeastCut = 5;
// The clipped estimate of the noise is used only if it is this many times below the plain one. The
// lesser of the two would always be too low, and would feed components that are not there.
constexpr double kClearlyLess = 1.2;
// The prior of a column's mean is flat, unless the columns are exchangeable.
constexpr double kFlatPrecision = 1e-6;
// Up to this many columns, the start is exact and so does not depend on their order.
constexpr Index kMostForExactStart = 128;
constexpr Index kOversampling = 8;
constexpr int kPowerSteps = 3;

template <class Data>
Mat profile_for(const Data& data, const FactorOptions& options) {
  return options.robust ? profile_lines(data, 1) : Mat();
}

}  // namespace

struct FactorAnalysis::Impl {
  DataPass pass;
  Census census;
  bool exchangeable;
  Rng rng;
  Mat profile;  // Empty unless the fit is robust.
  ColumnUnits units;
  FactorTables tables;
  Eigen::ArrayXd used;
  Eigen::ArrayXd least_noise;
  Eigen::ArrayXd least_cuts;
  LoadingPrior prior;
  Mat moments;  // Σ E[(v, μ)(v, μ)ᵀ] over the columns.

  Impl(DataPass data_pass, Census data_census, Mat data_profile, const FactorOptions& options)
      : pass(std::move(data_pass)),
        census(std::move(data_census)),
        exchangeable(options.exchangeable),
        rng(options.seed),
        profile(std::move(data_profile)),
        units(!options.units.scales.empty() ? options.units
              : options.robust              ? units_in(profile)
                                            : measure_units(pass, census.col_counts.size())),
        tables(units),
        used((mapped(units.scales).array() > 0).cast<double>()) {
    require(units.scales.size() == census.col_counts.size(), "the units do not match the columns");
    tables.is_robust = options.robust;
    tables.weighs_rows = exchangeable || options.robust;
    least_noise.setConstant(tables.cols(), kLeastNoise);
    if (options.robust) {
      const auto inverse = tables.columns.col(FactorTables::kInverseScale).array();
      least_noise = least_noise.max((profile.col(Profile::kLeastNoise).array() * inverse).square());
      // However rare a step is, it is not an outlier.
      const Eigen::ArrayXd steps =
          profile.col(Profile::kStep).array() * inverse / (12 * least_noise).sqrt();
      least_cuts = (profile.col(Profile::kIsTwoValued).array() > 0)
                       .select(INFINITY, kLeastCut * steps.max(1.0));
      tables.columns.col(FactorTables::kKnee) = profile.col(Profile::kKnee).array() * inverse;
    }
    begin(Mat::Zero(tables.cols(), 1), Vec::Ones(tables.cols()));
  }

  [[nodiscard]] double cols_used() const { return std::max(used.sum(), 1.0); }
  [[nodiscard]] double most_freedom() const {
    return tables.is_robust ? kRobustFreedom : kMostFreedom;
  }

  void begin(const Mat& given, const Vec& noise) {
    const Mat loadings = used.matrix().asDiagonal() * given;
    const Index width = loadings.cols();
    const Mat zero = Mat::Zero(width, width);
    tables.assign(loadings, Mat(0, tables.cols()));
    tables.moments.setZero(padded_size<double>(packed_size(width)), tables.cols());
    for (Index col = 0; col < tables.cols(); ++col)
      pack(zero, 1, tables.loadings.col(col).data(), width, tables.moments.col(col).data());
    tables.columns.col(FactorTables::kPrecision) = noise.array().max(least_noise).inverse();
    tables.freedom = most_freedom();
    if (tables.is_robust) {
      tables.columns.col(FactorTables::kCut) = least_cuts;
      tables.columns.col(FactorTables::kLogCut).setZero();
    }
    // The prior's mean is learnt only from loadings that have their uncertainty.
    Vec variances = loadings.colwise().squaredNorm() / cols_used();
    variances[width - 1] = exchangeable ? 1 : 1 / kFlatPrecision;
    prior = {Vec::Zero(width), variances.cwiseMax(kLeastNoise).cwiseInverse().asDiagonal()};
    moments = inner(loadings, loadings);
  }

  /// The leading eigenpairs of the columns' covariance, as the observed pairs estimate it.
  Eigenpairs principal_components(Index width) {
    const Index cols = tables.cols();
    const bool is_exact = cols <= std::max(kMostForExactStart, width + kOversampling);
    const Eigen::ArrayXd counts =
        Eigen::Map<const Eigen::VectorX<Index>>(census.col_counts.data(), cols).cast<double>();
    const auto rows = static_cast<double>(std::count_if(
        census.row_counts.begin(), census.row_counts.end(), [](Index count) { return count > 0; }));
    const Vec evening = used / counts.max(1.0).sqrt();
    FactorTables probe(units);
    const auto times = [&](const Mat& x) {
      probe.assign(evening.asDiagonal() * x, Mat(0, cols));
      return Mat(evening.asDiagonal() * pass(FactorPass::kGram, probe).leftCols(cols).transpose());
    };
    Mat basis =
        is_exact ? Mat::Identity(cols, cols) : random_matrix(cols, width + kOversampling, rng);
    for (int step = 0; !is_exact && step < kPowerSteps; ++step)
      basis = extension(Mat(cols, 0), times(basis), basis.cols(), rng);
    const Eigenpairs pairs = symmetric_eigenpairs(inner(basis, times(basis)));
    // A pair of columns meets in only the share of a column's rows that the other is seen in.
    // The diagonal does not lose that share.
    const double share = std::max((counts * used).sum(), 1.0) / (rows * cols_used());
    return {(pairs.values.head(width).array() - (1 - share)) / share,
            product(basis, pairs.vectors.leftCols(width))};
  }

  void learn_prior() {
    const Index alive = tables.rank;
    const Mat second = moments / cols_used();
    if (exchangeable) {
      prior.mean = tables.loadings.topRows(alive + 1).rowwise().sum() / cols_used();
      prior.precision = inverse_of(second - prior.mean * prior.mean.transpose());
    } else {
      prior = {Vec::Zero(alive + 1), second.diagonal().cwiseInverse().asDiagonal()};
      prior.precision(alive, alive) = kFlatPrecision;
    }
  }
};

FactorAnalysis::FactorAnalysis(const Observations& data, const FactorOptions& options)
    : impl_(std::make_unique<Impl>(pass_over(data, options.frequencies), data.census(),
                                   profile_for(data, options), options)) {}
FactorAnalysis::FactorAnalysis(const Blocks& data, const FactorOptions& options)
    : impl_(std::make_unique<Impl>(pass_over(data, options.frequencies), data.census(),
                                   profile_for(data, options), options)) {}
FactorAnalysis::~FactorAnalysis() = default;

void FactorAnalysis::start(Index width) {
  Impl& self = *impl_;
  require(width >= 0, "the width must be zero or more");
  // Beside the means and the noise, one less than the shorter side describes any covariance.
  width = std::min({width, static_cast<Index>(self.cols_used()) - 1,
                    static_cast<Index>(self.census.row_counts.size()) - 1});
  Mat loadings = Mat::Zero(self.tables.cols(), width + 1);
  double noise = 1;
  if (width > 0) {
    const Eigenpairs pairs = self.principal_components(width);
    const Index middle = std::min(width - 1, static_cast<Index>(self.cols_used()) / 2);
    noise = std::clamp(pairs.values[middle], kLeastFirstNoise, kMostFirstNoise);
    const Vec sizes = (pairs.values.array() - noise).max(kSeedShare * noise).sqrt();
    loadings.leftCols(width) = pairs.vectors * sizes.asDiagonal();
  }
  self.begin(loadings, Vec::Constant(self.tables.cols(), noise));
}

void FactorAnalysis::start_from(ConstView loadings, const std::vector<double>& noise) {
  const Index cols = impl_->tables.cols();
  require(loadings.rows == cols && loadings.cols > 0 && static_cast<Index>(noise.size()) == cols &&
              mapped(noise).allFinite(),
          "the start needs loadings with the means, and a finite noise, for each column");
  impl_->begin(copied(loadings), mapped(noise));
}

double FactorAnalysis::sweep() {
  Impl& self = *impl_;
  FactorTables& tables = self.tables;
  const SweepLayout layout(tables.rank);
  const Mat sums = self.pass(FactorPass::kSweep, tables);
  const Vec row_sums = sums.col(tables.cols());
  if (row_sums[layout.count] == 0) return 0;
  require(row_sums.allFinite(), "the data is too large for its units");
  const Eigen::ArrayXd counts = sums.row(layout.count).head(tables.cols());
  const ColumnUpdate update = update_columns(tables, sums, self.prior);
  Eigen::ArrayXd squares = update.squares;
  if (tables.is_robust) {
    // Outliers within the cut would keep the noise high enough to hide them.
    const Eigen::ArrayXd clipped =
        sums.row(layout.clipped).head(tables.cols()).transpose().array() /
        tables.columns.col(FactorTables::kPrecision).array();
    squares = tables.columns.col(FactorTables::kCut)
                  .array()
                  .isFinite()
                  .select(squares.min(kClearlyLess * clipped), squares);
  }
  // The rows' τ and the noise can trade a common factor. Taking it out saves many sweeps.
  const double weight = row_sums[layout.pulls - 1] / row_sums[layout.count];
  const double move =
      update.move + update_noise(tables, squares / weight, counts, self.least_noise);
  if (tables.is_robust) update_cuts(tables, sums, counts, self.least_cuts);
  self.moments = update.moments;
  whiten_scores(tables, self.moments, row_sums);
  const bool has_folded = fold_private_component(tables, self.moments);
  self.learn_prior();
  // The prior's variance of τ is 2 / freedom, and a row's own τ shows its share of that.
  const double freedom = 2 * row_sums[layout.row_evidence()] / row_sums[layout.row_spread()];
  tables.freedom =
      tables.is_robust ? kRobustFreedom : std::clamp(freedom, kLeastFreedom, kMostFreedom);
  // Folding moves one column's fit by about its noise.
  return std::sqrt(std::max(move, 0.0) / counts.sum() + (has_folded ? 1 / self.cols_used() : 0));
}

Index FactorAnalysis::rank() const { return impl_->tables.rank; }

std::vector<double> FactorAnalysis::certainties() const {
  const Vec shares = impl_->tables.loadings.topRows(rank()).rowwise().squaredNorm().array() /
                     impl_->moments.diagonal().head(rank()).array();
  return listed(shares);
}

std::vector<double> FactorAnalysis::least_noise() const {
  return listed(impl_->least_noise.matrix());
}

FactorModel FactorAnalysis::model() const {
  const FactorTables& tables = impl_->tables;
  const auto field = [&](Index which) { return listed(tables.columns.col(which)); };
  const OutlierRule rule{field(FactorTables::kCut), field(FactorTables::kKnee),
                         field(FactorTables::kLogCut)};
  return {impl_->units,
          exported(tables.loadings.topRows(tables.rank + 1).transpose()),
          exported(tables.moments.topRows(packed_size(tables.rank + 1))),
          listed(tables.columns.col(FactorTables::kPrecision).cwiseInverse()),
          tables.freedom,
          tables.is_robust ? rule : OutlierRule{}};
}

}  // namespace lrcore
