// Bundle adjustment of calibrated cameras. Not public.
#pragma once

#include <array>
#include <memory>

#include "lrcore/matrix.hpp"

namespace lrcore::internal {

/// With (x, y, z) = R X + t and p = (x, y) / z, a point X is seen at K ((1 + k₁‖p‖² + k₂‖p‖⁴) p,
/// 1). Each view's or point's numbers follow the last one's, and matrices are stored by rows.
struct Bundle {
  std::vector<double> K;
  std::vector<double> R;
  std::vector<double> t;
  std::vector<double> points;
  std::array<double, 2> radial{};
};

/// Observations, sorted by point and then by view.
struct ImagePoints {
  std::vector<Index> views;
  std::vector<Index> points;
  std::vector<double> places;  ///< x and y of each.
};

/// The unknowns that views share: log f, the principal point's x and y, k₁ and k₂.
using LensValues = std::array<double, 5>;

struct BundleOptions {
  /// For each view, whether its K follows the shared focal length and principal point.
  std::vector<bool> is_self_calibrated;
  /// Standard deviations of a Gaussian prior around the starting lens. Zero holds an unknown fixed.
  LensValues lens_prior{};
  /// The scale of Cauchy's loss, in median reprojection distances.
  double loss_scale = 1;
};

/// Levenberg–Marquardt on the reprojection error. The points are eliminated by the Schur
/// complement, which is factored inside its envelope: the views that share points.
class LRCORE_API BundleAdjuster {
 public:
  BundleAdjuster(Bundle start, ImagePoints seen, BundleOptions options);
  BundleAdjuster(const BundleAdjuster&) = delete;
  BundleAdjuster& operator=(const BundleAdjuster&) = delete;
  ~BundleAdjuster();

  /// Takes a step, and returns the share of the objective that it removed: zero if none does.
  double step();
  /// The lens's posterior variances, if each coordinate has noise of this variance.
  [[nodiscard]] LensValues lens_variances(double noise) const;
  [[nodiscard]] const Bundle& bundle() const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace lrcore::internal
