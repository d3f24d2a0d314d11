// The normal equations of bundle adjustment, with the points eliminated.
#pragma once

#include <optional>

#include "linalg/cholesky.hpp"
#include "lrcore/internal/bundle_adjustment.hpp"

namespace lrcore::detail {

constexpr int kPoseSize = 6;  // A rotation vector and a shift, both in the camera's frame.
constexpr int kLensSize = std::tuple_size_v<internal::LensValues>;
using LensVector = Eigen::Matrix<double, kLensSize, 1>;
using LensMatrix = Eigen::Matrix<double, kLensSize, kLensSize>;

/// One observation's residual and its derivatives, all times the root of its weight.
struct Reprojection {
  Eigen::Vector2d residual;
  Eigen::Matrix<double, 2, kPoseSize> by_pose;
  Eigen::Matrix<double, 2, kLensSize> by_lens;
  Eigen::Matrix<double, 2, 3> by_point;
};

struct BundleStep {
  Vec poses;
  LensVector lens;
  Eigen::Matrix3Xd points;
  LensMatrix lens_covariance;  ///< The lens's block of the inverse of the normal matrix.
};

/// Which views see which points. `seen` must outlive it.
class SchurSystem {
 public:
  SchurSystem(const internal::ImagePoints& seen, Index views, Index points);

  /// Minimises ‖r + J δ‖² + ridge ‖lens + δ_lens‖², with Marquardt's damping. Nothing if rounding
  /// has left the reduced matrix indefinite.
  [[nodiscard]] std::optional<BundleStep> solve(const std::vector<Reprojection>& terms,
                                                double ridge, const LensVector& lens,
                                                double damping);

 private:
  struct Reduced;
  Eigen::Matrix3d eliminate(Index point, const std::vector<Reprojection>& terms, double damping,
                            Reduced& system) const;

  const internal::ImagePoints& seen_;
  std::vector<Index> starts_;  // Each point's first observation, and then the end.
  Envelope envelope_;
  Mat poses_;  // Kept between solves, since only the part inside the envelope needs clearing.
};

}  // namespace lrcore::detail
