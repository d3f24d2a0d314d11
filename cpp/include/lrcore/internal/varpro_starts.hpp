// The starts of LM-GN and PARSuMi. Not public.
#pragma once

#include <limits>

#include "lrcore/varpro.hpp"

namespace lrcore::internal {

/// The caller's iteration budget, history and random numbers.
class LRCORE_API Monitor {
 public:
  explicit Monitor(double tolerance_given) : tolerance(tolerance_given) {}
  Monitor(const Monitor&) = delete;
  Monitor& operator=(const Monitor&) = delete;
  virtual ~Monitor();

  /// Whether another iteration is allowed. If not, the run counts as stopped.
  virtual bool has_budget() = 0;
  [[nodiscard]] virtual bool is_stopped() const = 0;
  /// Records an iteration, and returns whether it meets the tolerance.
  virtual bool report_step(double residual, Index rank, double objective) = 0;
  virtual std::uint64_t seed() = 0;

  double tolerance;
};

/// A search follows each start for at most these steps, and until they gain under this share.
constexpr int kStepsPerStart = 300;
constexpr double kSearchGain = 5e-5;
/// A step that the damping has cut short gains little, even far from a minimum. So a few are judged
/// together.
constexpr std::size_t kStepsJudged = 4;
/// Unless there is a tolerance, a smaller relative fall of PARSuMi's objective is the last.
constexpr double kLastRobustGain = 1e-5;

/// A VarPro with the data's scale, whose steps are reported. Both must outlive it.
class LRCORE_API SecondOrder {
 public:
  struct Step {
    bool is_done;  ///< Whether it met the tolerance.
    double gain;   ///< As a share of the objective.
  };

  /// `curvature` is the mean weight of a cell, with gaps as zero.
  SecondOrder(VarPro& varpro, Monitor& caller, Index row_count, Index col_count, Index count,
              double curvature);

  /// From Σ weight · value², estimates ‖X‖ and the ridge that would shrink X to nothing.
  void measure(double sum_of_squares);
  /// Random subspaces, at the data's scale.
  void start_at_random(Index rank);
  Step step(const std::vector<double>& ridge);
  /// Takes a few steps at each ridge, given as shares of `largest_ridge`. A ridge on balanced
  /// factors is the nuclear norm. It removes most poor minima, and keeps the unobserved entries
  /// from running away while the subspace is still wrong.
  void relax(const std::vector<double>& shares = ridge_path());
  static std::vector<double> ridge_path() { return {1e-2, 1e-3, 1e-4, 1e-5, 1e-6}; }
  /// Steps with no ridge, until converged or a few steps together gain under that share. It also
  /// ends on coming within that share of the `known` minimum.
  void descend(int most_steps = std::numeric_limits<int>::max(), double least_gain = 0,
               double known = 0);
  /// About the multiply-adds in a step.
  [[nodiscard]] double step_cost(Index rank) const;

  VarPro& kernel;
  Monitor& monitor;
  Index rows;
  Index cols;
  bool full_jacobian = false;
  double energy = 0;
  double size = 1;
  double largest_ridge = 1;
  double squares = std::numeric_limits<double>::infinity();  ///< After the last step.
  Index steps = 0;

 private:
  double count_;
  double curvature_;
};

/// Where LM-GN starts next, and when its lowest minimum can be trusted.
class LRCORE_API Restarts {
 public:
  /// With `continuation`, starts follow the ridge path. With `hops`, some leave the best minimum by
  /// way of one more component, which opens paths that the rank has closed.
  Restarts(SecondOrder& solver, Index rank, bool continuation, bool hops);

  void start();
  /// Notes the minimum that the solver has reached.
  void record();
  /// Whether the fit is exact, the lowest minimum has recurred, or a minute or two is spent.
  [[nodiscard]] bool is_settled() const;
  /// Zero before the first.
  [[nodiscard]] double lowest() const;
  [[nodiscard]] int begun() const { return begun_; }
  [[nodiscard]] const Factors& best() const { return best_; }

 private:
  SecondOrder& solver_;
  Index rank_;
  bool continuation_;
  bool hops_;
  Index first_step_;
  std::vector<double> minima_;
  Factors best_;
  int begun_ = 0;
  int hops_left_ = 0;
  int patience_ = 2;  // Hops that may fail from one minimum, and one more for each success.
};

/// PARSuMi's heuristics: Huber regression under a shrinking threshold, from several starts. They
/// find a subspace and an error support that are good enough for the ℓ0 iterations.
class LRCORE_API HuberStart {
 public:
  /// The solver's kernel must be new, and on this data.
  HuberStart(const Observations& data, SecondOrder& solver, Index rank);

  /// The best L from `first`, unless its rank is zero, and from random starts. If `first` is
  /// trusted it is only polished, and with no `starts` it is left as it is. Sets noise().
  Factors best_of(const Factors& first, int starts, bool is_trusted);
  [[nodiscard]] double noise() const { return noise_; }
  /// The median weighted magnitude of the data.
  [[nodiscard]] double scale() const { return scale_; }
  /// The noise variance over the factors' prior variance, as a weight on the nuclear norm. Without
  /// it the problem may have no minimum: L's missing entries then run away.
  [[nodiscard]] double ridge(double sigma) const;
  /// The data as it was given, in the kernel's order.
  [[nodiscard]] const Entries& entries() const { return entries_; }
  /// √weight · |M - L| for those.
  [[nodiscard]] std::vector<double> sizes(const Factors& low_rank) const;

 private:
  [[nodiscard]] bool is_finished(const Factors& low_rank) const;
  void reweigh(double level);
  void anneal(double level);
  void polish();
  bool regress(int side);
  Factors restart_without(double limit, const Factors& low_rank);

  Observations data_;
  SecondOrder& solver_;
  Index rank_;
  Entries entries_;
  double scale_;
  double floor_;
  double fitted_;
  double threshold_ = std::numeric_limits<double>::infinity();
  double noise_ = 0;
};

}  // namespace lrcore::internal
