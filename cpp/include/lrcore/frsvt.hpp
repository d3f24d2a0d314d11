#pragma once

#include <vector>

#include "lrcore/linear_map.hpp"

namespace lrcore {

struct FrsvtOptions {
  int power_iterations = 2;
  bool propagate = true;   ///< Start from the previous step's singular vectors.
  Index oversampling = 2;  ///< Columns beyond the rank, while the basis is wide enough.
  double growth = 0.05;    ///< Columns added when it is not, as a share of min(m, n).
  std::uint64_t seed = 0;
  /// Where that is quicker, solve a dense matrix at once by its Gram matrix, to about 1e-10 σ₁.
  bool direct = false;
};

struct FrsvtReport {
  Index rank = 0;
  Index width = 0;        ///< Columns asked for in this step.
  bool complete = false;  ///< The smallest computed singular value was below its threshold.
  bool exact = false;     ///< The basis was so wide that a full SVD was cheaper.
  double smallest = 0;    ///< The smallest computed singular value.
};

/// Fast randomised singular value thresholding (Oh, Matsushita, Tai and Kweon, Algorithm 1):
///
///   X = Σ max(σᵢ - τᵢ, 0) uᵢ vᵢᵀ
///
/// for a matrix that changes little between steps.
class LRCORE_API Frsvt {
 public:
  explicit Frsvt(const FrsvtOptions& options = {});

  /// The last threshold stands for all later ones: {τ} is plain thresholding, {0, …, 0, τ} partial.
  FrsvtReport step(const LinearMap& a, const std::vector<double>& thresholds);

  /// Estimates the last step's error, as ‖X - exact X‖ / σ₁, at the cost of one product. It cannot
  /// see a singular vector that the basis has missed, which happens while the threshold over
  /// `smallest`, raised to the number of products so far, is below about √min(m, n).
  [[nodiscard]] double error(const LinearMap& a) const;

  /// Makes the next step start from these left singular vectors.
  void start_from(const Factors& factors);
  /// Makes the next step use at least this many columns.
  void widen(Index width);
  [[nodiscard]] Index next_width() const { return width_; }
  [[nodiscard]] const Factors& result() const { return result_; }

 private:
  FrsvtOptions options_;
  Index width_ = 8;
  Factors spectrum_;
  std::vector<double> thresholds_;
  Factors result_;
};

}  // namespace lrcore
