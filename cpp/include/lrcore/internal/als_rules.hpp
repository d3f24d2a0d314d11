// The ridge, the start and the stop of alternating least squares. Not public.
#pragma once

#include <array>
#include <limits>

#include "lrcore/als.hpp"

namespace lrcore::internal {

/// By default, sweeps end when the moves to come are this share of the noise.
constexpr double kNegligibleInAls = 5e-3;
/// On scarce data, components are added in stages, with so many sweeps and power steps for each.
constexpr int kStageSweeps = 15;
constexpr int kScarcePowerIterations = 8;

/// Whether there are so few observations for each unknown that a spectral start shows only the
/// strongest components truly.
LRCORE_API bool needs_stages(const Census& census, Index rank);

/// A ridge that the data sets for itself, by mean-field variational Bayes.
///
/// One side's coefficients on the other's orthonormal basis get independent normal priors. With σ²
/// the noise variance and pₖ the variance of component k's coefficients, the ridge is σ²/pₖ:
/// nothing for a strong component or exact data, and fatal to a component that fits only noise. The
/// basis is itself uncertain, which adds a ridge in proportion to a line's weight.
class LRCORE_API Shrinkage {
 public:
  /// `counts` are each line's observations, or empty for measurements; `total` counts them all.
  Shrinkage(Als& als, const Margins<Index>& counts, Index total);

  /// Takes σ² from the estimate as it is.
  void measure();
  /// Als::grow(), with σ² lowered, since the residual held the new components.
  void grow(Index count, int power_iterations);
  /// The ridge for this side's next half step.
  Ridge ridge(Side side, bool is_centred);
  /// Als::solve(), after which it updates σ² and drops the components that have died.
  void solve(Side side, const Ridge& ridge);

  /// The standard deviation of an observation of the mean weight.
  [[nodiscard]] double noise() const;
  /// The share of the weakest component's energy that is uncertainty.
  [[nodiscard]] double weakest_uncertainty() const;
  /// The rows and the columns that have any weight.
  [[nodiscard]] std::array<Index, 2> sizes() const { return sizes_; }
  [[nodiscard]] double mean_curvature() const;

 private:
  /// Lines of like weight: their mean weight, their mean count and their number.
  struct Group {
    double mass = 0;
    double count = 0;
    double members = 0;
  };
  /// Of one component's coefficients: the mean over the lines, and the mean by weight.
  struct Variance {
    double mean = 0;
    double weighted = 0;
  };

  static std::vector<Group> grouped(const std::vector<double>& masses,
                                    const std::vector<Index>& counts);
  [[nodiscard]] Variance variance(int side, std::size_t component) const;
  [[nodiscard]] double uncertainty(std::size_t component) const;
  void observe(double squares, std::size_t rank);

  Als& als_;
  double total_;
  double mass_ = 0;
  double variance_ = 0;
  std::array<Index, 2> sizes_{};
  std::array<std::vector<Group>, 2> groups_;
  std::array<double, 2> freedom_{};
  std::array<std::vector<Variance>, 2> variances_;
  std::array<double, 2> offset_variances_{std::numeric_limits<double>::infinity(),
                                          std::numeric_limits<double>::infinity()};
};

/// How far a run of sweeps is from its limit, if the moves to come form a geometric series.
class LRCORE_API Settling {
 public:
  /// Notes a sweep's motion, and returns the distance left, relative to the estimate.
  double residual(const Motion& motion);
  /// The Frobenius norm of the next move, on the safe side.
  [[nodiscard]] double to_come() const { return to_come_; }

 private:
  double previous_ = std::numeric_limits<double>::infinity();
  double to_come_ = 0;
};

}  // namespace lrcore::internal
