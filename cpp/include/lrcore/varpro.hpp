#pragma once

#include <memory>
#include <vector>

#include "lrcore/measurements.hpp"

namespace lrcore {

/// Couples the residuals r of `size` consecutive rows in a column: they cost rᵀ W r. `matrices` has
/// a symmetric W for each observed block, column by column. A block is observed whole or not at
/// all.
struct BlockMetric {
  Index size = 1;
  std::vector<double> matrices;
};

struct VarProOptions {
  /// ρₖ for each component; empty means zero.
  std::vector<double> ridge;
  /// Keep the second term of JᵀJ (Wang et al., equation 28). Without it, this is Ruhe-Wedin 2.
  bool full_jacobian = false;
  /// Systems with more unknowns than this are solved by conjugate gradients, and never formed.
  Index most_factored = 3000;
};

struct VarProReport {
  double squares = 0;  ///< The data term after the step.
  double gain = 0;     ///< How far the step lowered the objective; zero if no damping could.
  double change = 0;   ///< ‖X₊ - X‖.
};

/// Huber's threshold is η = max(multiple · that quantile of the weighted residuals, least), or the
/// estimate's rounding if that is zero.
struct HuberOptions {
  double quantile = 0.5;
  double multiple = 1;
  double least = 0;
  double fade = 20;  ///< Beyond this many thresholds, a residual's pull falls as its inverse.
};

/// JᵀJ and Jᵀr over B's entries, taken row by row.
struct Linearisation {
  Matrix hessian;
  std::vector<double> gradient;
};

/// Minimises the data term at X = B Cᵀ, plus Σ ρₖ (‖Bₖ‖² + ‖Cₖ‖²), by variable projection: C is
/// solved for exactly, and B takes Levenberg-Marquardt steps. B is the shorter side's factor, or
/// with a metric the rows'. Observations are copied.
class LRCORE_API VarPro {
 public:
  explicit VarPro(const Observations& data, const BlockMetric& metric = {});
  explicit VarPro(const Measurements& data);
  VarPro(const VarPro&) = delete;
  VarPro& operator=(const VarPro&) = delete;
  ~VarPro();

  /// Starts from X, with the damping reset. Its rank is kept from here on.
  void set_estimate(const Factors& start);
  VarProReport step(const VarProOptions& options = {});
  [[nodiscard]] Factors estimate() const;
  [[nodiscard]] std::vector<double> singular_values() const;

  // The rest is for observations with no metric.

  /// The observations, in the order that the next two use.
  [[nodiscard]] Entries entries() const;
  [[nodiscard]] std::vector<double> fitted(const Factors& x) const;
  /// Replaces the data. Here a weight may be zero.
  void set_entries(const std::vector<double>& values, const std::vector<double>& weights);
  /// Replaces the data by the original, under Huber's weights at the estimate. Returns η.
  double reweigh(const HuberOptions& options);
  /// The minimiser, at X's rank, of the data term's quadratic majorisation at X (equation 33).
  [[nodiscard]] Factors majorised(const Factors& x) const;
  /// At this B, with no damping.
  [[nodiscard]] Linearisation linearise(ConstView b, const VarProOptions& options);

 private:
  struct Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace lrcore
