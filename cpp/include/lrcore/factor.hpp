// Variational Bayesian factor analysis, for tables whose columns differ in unit and in noise.
//
// With each column standardised, row i is V zᵢ + μ + εᵢ, where zᵢ ~ N(0, I / τᵢ) and
// εᵢⱼ ~ N(0, ψⱼ / (τᵢ wᵢⱼ)). The w are the data's weights. The row's own precision τᵢ has a gamma
// prior of mean one, which makes the row a multivariate t. Each column's (v, μ) has a normal prior
// that is learnt, and a component that fits only noise dies under it.
#pragma once

#include <memory>
#include <vector>

#include "lrcore/blocks.hpp"

namespace lrcore {

/// The model sees (value - centre) / scale, with the weight divided by `weights`. A column of scale
/// zero is left out.
struct ColumnUnits {
  std::vector<double> centres;
  std::vector<double> scales;
  std::vector<double> weights;
};

/// Each column's weighted mean and standard deviation, and its mean weight. A column that is
/// constant or empty has scale zero.
LRCORE_API ColumnUnits standard_units(const Observations& data);
LRCORE_API ColumnUnits standard_units(const Blocks& data);

/// The same from medians and quantiles, which outliers do not move.
LRCORE_API ColumnUnits robust_units(const Observations& data);
LRCORE_API ColumnUnits robust_units(const Blocks& data);

/// A cell is an outlier if it is further from what the rest of its row predicts than its column's
/// cut, in standard deviations on the row's own scale. If its column has a knee, its value plus the
/// knee must also differ from the prediction plus the knee by a ratio above exp(log_cut).
struct OutlierRule {
  std::vector<double> cuts;  ///< Empty if there are no outliers; infinite for a column of flags.
  std::vector<double> knees;
  std::vector<double> log_cuts;
};

/// What is known of the columns, on the standardised scale.
struct FactorModel {
  ColumnUnits units;
  /// cols × (rank + 1): the posterior means of (v, μ).
  Matrix loadings;
  /// A column for each of the data's: the posterior mean of (v, μ)(v, μ)ᵀ, as its lower triangle
  /// column by column.
  Matrix moments;
  std::vector<double> noise;  ///< The variances ψ.
  double freedom = 0;         ///< The t's degrees of freedom.
  OutlierRule rule;

  [[nodiscard]] Index rank() const { return loadings.cols - 1; }
};

struct FactorOptions {
  /// If empty, standard_units() or robust_units().
  ColumnUnits units;
  /// Whether the columns measure one thing, as ratings do. Their loadings and means are then drawn
  /// towards common ones, which gives each row an offset.
  bool exchangeable = false;
  /// How many samples each row stands for; empty means one. Not for blocks.
  std::vector<double> frequencies;
  std::uint64_t seed = 0;
  /// Whether outliers are left out, and outlying rows lose weight. A column's noise is then at
  /// least about step² / 12, so that rounded values that agree are no evidence of an exact fit.
  bool robust = false;
};

/// The kernel keeps nothing for each row, and its sweeps read blocks of rows only.
class LRCORE_API FactorAnalysis {
 public:
  explicit FactorAnalysis(const Observations& data, const FactorOptions& options = {});
  explicit FactorAnalysis(const Blocks& data, const FactorOptions& options = {});
  FactorAnalysis(const FactorAnalysis&) = delete;
  FactorAnalysis& operator=(const FactorAnalysis&) = delete;
  ~FactorAnalysis();

  /// Starts afresh from this many principal components, or as many as the shape allows.
  void start(Index width);
  /// Starts from standardised loadings, cols × (rank + 1) with the means last, and noise variances.
  void start_from(ConstView loadings, const std::vector<double>& noise);

  /// One pass: every row's posterior, and from those every column's. It then whitens the scores,
  /// orders the components by strength, and drops the dead ones. Returns the root mean square move
  /// of the fit at the observations, in standard deviations of the noise.
  double sweep();

  [[nodiscard]] Index rank() const;
  /// For each component, the share of its loadings' second moment that is not uncertainty.
  [[nodiscard]] std::vector<double> certainties() const;
  [[nodiscard]] FactorModel model() const;
  /// For each column, the variance below which its noise is never taken to be.
  [[nodiscard]] std::vector<double> least_noise() const;

 private:
  struct Impl;
  std::unique_ptr<Impl> impl_;
};

/// The posterior of each row of some data.
struct FactorRows {
  Matrix scores;                  ///< rows × rank.
  std::vector<double> distances;  ///< Squared Mahalanobis distances under the model.
  /// The mean of 1 / τ, which multiplies the row's noise variances and its covariance.
  std::vector<double> variances;
  /// If asked for: a column for each row, with the scores' covariance packed as moments are.
  Matrix covariances;
  /// The cells that were left out, row by row. Their `weights` are their sizes, in standard
  /// deviations where τ is one.
  Entries outliers;
};

/// The rows need not be those that the model was fitted to.
LRCORE_API FactorRows infer_rows(const Observations& data, const FactorModel& model,
                                 bool with_covariances = false);

}  // namespace lrcore
