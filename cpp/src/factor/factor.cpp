#include "lrcore/factor.hpp"

#include "blocks/block_passes.hpp"
#include "factor/column_posterior.hpp"
#include "linalg/basis.hpp"
#include "linalg/packed.hpp"
#include "linalg/products.hpp"
#include "linalg/simd.hpp"

namespace lrcore {
using namespace detail;
namespace {

// Sums of squares lose 1e-16 of the signal's variance to rounding, so no noise is told below this.
constexpr double kLeastNoise = 1e-12;
// The start takes the noise's share of the variance from the middle of the spectrum. Gaps blur the
// spectrum, so the share is kept within these.
constexpr double kLeastFirstNoise = 0.01;
constexpr double kMostFirstNoise = 0.7;
// A component below that level still starts with this share of it, and so gets its chance.
constexpr double kSeedShare = 0.5;
// A component is dead once its loadings are uncertainty but for this share.
constexpr double kDead = 1e-2;
// The other columns show a component if their loadings on it have this many times the variance
// that chance gives them, as in Akaike's criterion.
constexpr double kLeastEvidence = 2;
// A column's noise is drawn towards the others' as by this many observations, at least and at most.
// The least keeps a column that others predict exactly from drowning the rest.
constexpr double kLeastPooling = 2;
constexpr double kMostPooling = 100;
// The rows' t is no heavier than this, so that its variance is sound, and is normal at the most.
constexpr double kLeastFreedom = 4;
constexpr double kMostFreedom = 1000;
// A robust fit's t is fixed at this, so that an outlying row loses weight from the start.
constexpr double kRobustFreedom = 6;
// Normal noise is beyond the cut once in two million cells.
constexpr double kLeastCut = 5;
// A cut that has more than this share of its column about it runs through a long tail, and not
// between the noise and the outliers. It moves out by the next factor in each sweep.
constexpr double kCrowded = 0.01;
constexpr double kCutGrowth = 1.15;
// The clipped estimate of the noise is used only if it is this many times below the plain one. The
// lesser of the two would always be too low, and would feed components that are not there.
constexpr double kClearlyLess = 1.2;
// So many cells about the cut are chance. It moves back in below this share of a crowd.
constexpr double kStrays = 2;
constexpr double kSparse = 0.25;
// The cut on a column's log ratios, in their root mean square.
constexpr double kRatioCut = 4;
// The prior of a column's mean is flat, unless the columns are exchangeable.
constexpr double kFlatPrecision = 1e-6;
// Up to this many columns, the start is exact and so does not depend on their order.
constexpr Index kMostForExactStart = 128;
constexpr Index kOversampling = 8;
constexpr int kPowerSteps = 3;

using Pass = std::function<Mat(FactorPass, const FactorTables&)>;

Pass pass_over(const Observations& data, std::vector<double> frequencies = {}) {
  const auto given = mapped(frequencies).array();
  require(frequencies.empty() ||
              (given.size() == data.rows() && given.allFinite() && (given > 0).all()),
          "the frequencies need a finite, positive value for each row");
  return [data, own = std::move(frequencies)](FactorPass pass, const FactorTables& tables) {
    return column_sums(data, pass, tables, own);
  };
}

Pass pass_over(const Blocks& data, const std::vector<double>& frequencies = {}) {
  require(frequencies.empty(), "blocks cannot have frequencies");
  return [&data](FactorPass pass, const FactorTables& tables) {
    return column_sums(data, pass, tables);
  };
}

// Each pass corrects the last one's centres. The second makes a constant column's exact, so that
// the third finds no spread in it.
ColumnUnits measure_units(const Pass& pass, std::size_t cols) {
  ColumnUnits units{std::vector(cols, 0.0), std::vector(cols, 1.0), std::vector(cols, 1.0)};
  for (int round = 0; round < 3; ++round) {
    const Mat sums = pass(FactorPass::kMoments, FactorTables(units));
    for (Index col = 0; col < sums.cols() - 1; ++col) {
      const double mass = std::max(sums(0, col), std::numeric_limits<double>::min());
      units.centres[col] += sums(1, col) / mass;
      if (round < 2) continue;
      units.scales[col] = std::sqrt(sums(2, col) / mass);
      units.weights[col] = sums(3, col) > 0 ? mass / sums(3, col) : 1;
    }
  }
  return units;
}

ColumnUnits units_in(const Mat& profile) {
  return {listed(profile.col(Profile::kMedian)), listed(profile.col(Profile::kScale)),
          listed(profile.col(Profile::kMeanWeight))};
}

template <class Data>
Mat profile_for(const Data& data, const FactorOptions& options) {
  return options.robust ? profile_lines(data, 1) : Mat();
}

Mat inverse_of(const Mat& covariance) {
  const Eigenpairs pairs = symmetric_eigenpairs(covariance);
  const Vec inverses = pairs.values.cwiseMax(kLeastNoise * kLeastNoise).cwiseInverse();
  return product(pairs.vectors * inverses.asDiagonal(), pairs.vectors.transpose());
}

}  // namespace

struct FactorAnalysis::Impl {
  Pass pass;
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

  Impl(Pass data_pass, Census data_census, Mat data_profile, const FactorOptions& options)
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

  /// Returns Σ count · (change of log ψ)² / 2.
  double update_noise(const Eigen::ArrayXd& squares, const Eigen::ArrayXd& counts) {
    const double total = counts.sum();
    if (total == 0) return 0;
    const Eigen::ArrayXd logs = (squares / counts.max(kLeastNoise)).max(kLeastNoise).log();
    const double level = (counts * logs).sum() / total;
    // By chance, a column's log variance varies by 2 / count. What is left is the prior's 2 / pool.
    const auto seen = static_cast<double>((counts > 0).count());
    const double excess = ((counts * (logs - level).square()).sum() - 2 * (seen - 1)) / total;
    const double pool = std::max(2 / std::max(excess, 2 / kMostPooling), kLeastPooling);
    const Eigen::ArrayXd noise =
        (((counts > 0).select(squares, 0) + pool * std::exp(level)) / (counts + pool))
            .max(least_noise);
    auto precisions = tables.columns.col(FactorTables::kPrecision).array();
    const double move = (counts * (noise * precisions).log().square()).sum() / 2;
    precisions = noise.inverse();
    return move;
  }

  void update_cuts(const Mat& sums, const Eigen::ArrayXd& counts) {
    const SweepLayout layout(tables.rank);
    for (Index col = 0; col < tables.cols(); ++col) {
      double& cut = tables.columns(col, FactorTables::kCut);
      const double crowd = sums(layout.near_cut, col) / (kCrowded * counts[col] + kStrays);
      if (crowd > 1) cut *= kCutGrowth;
      if (crowd < kSparse) cut = std::max(cut / kCutGrowth, least_cuts[col]);
      tables.columns(col, FactorTables::kLogCut) =
          kRatioCut * std::sqrt(sums(layout.log_squares, col) / std::max(counts[col], 1.0));
    }
  }

  /// Moves the scores' mean and covariance into the loadings, and drops the dead components.
  void whiten(const Vec& row_sums) {
    const Index rank = tables.rank;
    Mat scatter(rank + 1, rank + 1);
    unpack(row_sums.data(), rank + 1, scatter);
    const Vec mean = scatter.col(rank).head(rank) / scatter(rank, rank);
    const Mat centred = scatter.topLeftCorner(rank, rank) - mean * scatter.row(rank).head(rank);
    const Eigenpairs spread = symmetric_eigenpairs(centred / scatter(rank, rank));
    const Mat root = spread.vectors * spread.values.cwiseMax(0).cwiseSqrt().asDiagonal();
    const Eigenpairs order =
        symmetric_eigenpairs(inner(root, product(moments.topLeftCorner(rank, rank), root)));
    const Mat whole = product(root, order.vectors);
    const Vec shares = inner(tables.loadings.topRows(rank), whole).colwise().squaredNorm().array() /
                       order.values.transpose().array();
    const Index alive = (shares.array() > kDead).count();
    Mat turn = Mat::Zero(rank + 1, alive + 1);
    for (Index k = 0, kept = 0; k < rank; ++k) {
      if (!(shares[k] > kDead)) continue;
      turn.col(kept++).head(rank) = whole.col(k);
    }
    turn.col(alive) << mean, 1;
    turn_by(turn);
  }

  void turn_by(const Mat& turn) {
    turn_columns(tables, turn);
    moments = inner(turn, product(moments, turn));
  }

  /// A component that only one column shows is that column's noise by another name. The likelihood
  /// cannot tell them apart, so sweeps would take very long to. Returns whether there was one.
  bool fold_private_component() {
    const Index rank = tables.rank;
    if (rank == 0) return false;
    auto precisions = tables.columns.col(FactorTables::kPrecision);
    const Mat loadings = tables.loadings.topRows(rank) * precisions.cwiseSqrt().asDiagonal();
    Mat whole(rank + 1, rank + 1);
    unpack(product(tables.moments, precisions).data(), rank + 1, whole);
    const Mat signal = product(loadings, loadings.transpose());
    const Mat doubt = whole.topLeftCorner(rank, rank) - signal;
    // For each column, the direction in which the others say least.
    const Mat directions = product(inverse_of(whole.topLeftCorner(rank, rank)), loadings);
    const auto form = [&](const Mat& by) -> Eigen::ArrayXd {
      return directions.cwiseProduct(product(by, directions)).colwise().sum();
    };
    const Eigen::ArrayXd own = directions.cwiseProduct(loadings).colwise().sum().array().square();
    const Eigen::ArrayXd others = form(signal) - own;
    const Eigen::ArrayXd chance = form(doubt);
    const Eigen::ArrayXd evidence =
        (chance > 0 && own > others + chance).select(others / chance, INFINITY);
    Index col = 0;
    if (!(evidence.minCoeff(&col) < kLeastEvidence)) return false;

    const Vec direction = directions.col(col).normalized();
    precisions = (precisions.array().inverse() +
                  inner(tables.loadings.topRows(rank), direction).array().square())
                     .inverse();
    Mat turn = Mat::Zero(rank + 1, rank);
    const Mat away = Mat::Identity(rank, rank) - direction * direction.transpose();
    const Mat rest = product(away, product(moments.topLeftCorner(rank, rank), away));
    turn.topLeftCorner(rank, rank - 1) = symmetric_eigenpairs(rest).vectors.leftCols(rank - 1);
    turn(rank, rank - 1) = 1;
    turn_by(turn);
    return true;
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

ColumnUnits standard_units(const Observations& data) {
  return measure_units(pass_over(data), data.cols());
}

ColumnUnits standard_units(const Blocks& data) {
  return measure_units(pass_over(data), data.census().col_counts.size());
}

ColumnUnits robust_units(const Observations& data) { return units_in(profile_lines(data, 1)); }
ColumnUnits robust_units(const Blocks& data) { return units_in(profile_lines(data, 1)); }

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
  const double move = update.move + self.update_noise(squares / weight, counts);
  if (tables.is_robust) self.update_cuts(sums, counts);
  self.moments = update.moments;
  self.whiten(row_sums);
  const bool has_folded = self.fold_private_component();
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
