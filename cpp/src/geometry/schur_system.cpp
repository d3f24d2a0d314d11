#include "geometry/schur_system.hpp"

#include <Eigen/Cholesky>
#include <limits>
#include <numeric>

namespace lrcore::detail {

/// The lens couples all views, so it is kept as a border, and leaves the poses' matrix banded.
/// The gradient is the last column of `border` and of `corner`.
struct SchurSystem::Reduced {
  using Corner = Eigen::Matrix<double, kLensSize, kLensSize + 1>;

  Mat& poses;  // The lower triangle.
  Eigen::Matrix<double, Eigen::Dynamic, kLensSize + 1> border;
  Corner corner;
  std::vector<Eigen::Matrix<double, kPoseSize, 3>> couplings;  // Workspace for one point.
};

SchurSystem::SchurSystem(const internal::ImagePoints& seen, Index views, Index points)
    : seen_(seen),
      starts_(points + 1),
      envelope_(kPoseSize * views),
      poses_(Mat::Zero(kPoseSize * views, kPoseSize * views)) {
  for (const Index point : seen.points) ++starts_[point + 1];
  std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
  std::vector<Index> last_linked(views);
  for (std::size_t i = 0; i < seen.views.size(); ++i) {
    Index& last = last_linked[seen.views[i]];
    last = std::max(last, seen.views[starts_[seen.points[i] + 1] - 1]);
  }
  for (Index view = 0, last = 0; view < views; ++view) {
    last = std::max({last, view, last_linked[view]});
    std::fill_n(envelope_.begin() + kPoseSize * view, kPoseSize, kPoseSize * (last + 1));
  }
}

// With the point's block V = L Lᵀ and its coupling W, subtracts (W L⁻ᵀ)(W L⁻ᵀ)ᵀ. Returns L⁻¹.
Eigen::Matrix3d SchurSystem::eliminate(Index point, const std::vector<Reprojection>& terms,
                                       double damping, Reduced& system) const {
  const Index first = starts_[point];
  const Index count = starts_[point + 1] - first;
  Eigen::Matrix3d block = Eigen::Matrix3d::Zero();
  Eigen::Matrix<double, 3, kLensSize + 1> border = decltype(border)::Zero();
  for (Index i = first; i < first + count; ++i) {
    const Reprojection& term = terms[i];
    block += term.by_point.transpose() * term.by_point;
    border.leftCols<kLensSize>() += term.by_point.transpose() * term.by_lens;
    border.col(kLensSize) += term.by_point.transpose() * term.residual;
  }
  block.diagonal().array() += damping * block.trace() + std::numeric_limits<double>::min();
  Eigen::Matrix3d root = block.llt().matrixL().solve(Eigen::Matrix3d::Identity());
  border = root * border;
  system.corner -= border.leftCols<kLensSize>().transpose() * border;
  system.couplings.resize(count);
  for (Index i = 0; i < count; ++i) {
    const Reprojection& term = terms[first + i];
    const Index row = kPoseSize * seen_.views[first + i];
    system.couplings[i] = term.by_pose.transpose() * (term.by_point * root.transpose());
    system.border.middleRows<kPoseSize>(row) -= system.couplings[i].lazyProduct(border);
  }
  for (Index j = 0; j < count; ++j) {
    const Index col = kPoseSize * seen_.views[first + j];
    for (Index i = j; i < count; ++i) {
      system.poses.block<kPoseSize, kPoseSize>(kPoseSize * seen_.views[first + i], col) -=
          system.couplings[i].lazyProduct(system.couplings[j].transpose());
    }
  }
  return root;
}

std::optional<BundleStep> SchurSystem::solve(const std::vector<Reprojection>& terms, double ridge,
                                             const LensVector& lens, double damping) {
  const auto size = static_cast<Index>(envelope_.size());
  const auto points = static_cast<Index>(starts_.size()) - 1;
  for (Index col = 0; col < size; ++col)
    poses_.col(col).segment(col, envelope_[col] - col).setZero();
  Reduced system{poses_, Mat::Zero(size, kLensSize + 1), Reduced::Corner::Zero(), {}};
  for (std::size_t i = 0; i < terms.size(); ++i) {
    const Reprojection& term = terms[i];
    const Index at = kPoseSize * seen_.views[i];
    Eigen::Matrix<double, 2, kLensSize + 1> rest;
    rest << term.by_lens, term.residual;
    system.poses.block<kPoseSize, kPoseSize>(at, at) += term.by_pose.transpose() * term.by_pose;
    system.border.middleRows<kPoseSize>(at) += term.by_pose.transpose() * rest;
    system.corner += term.by_lens.transpose() * rest;
  }
  system.poses.diagonal() *= 1 + damping;
  system.poses.diagonal().array() += std::numeric_limits<double>::min();  // A view with no points.
  system.corner.diagonal() = (1 + damping) * system.corner.diagonal().array() + ridge;
  system.corner.col(kLensSize) += ridge * lens;
  std::vector<Eigen::Matrix3d> roots(points);
  for (Index point = 0; point < points; ++point) {
    roots[point] = eliminate(point, terms, damping, system);
  }

  const bool is_definite = cholesky_in_place(poses_, envelope_);
  if (!poses_.diagonal().allFinite()) {
    poses_.setZero();  // NaN spreads beyond the envelope.
    return std::nullopt;
  }
  if (!is_definite) return std::nullopt;
  auto solved = system.border;
  for (Index col = 0; col <= kLensSize; ++col) {
    Vec x = solved.col(col);
    solve_with_cholesky(system.poses, envelope_, x);
    solved.col(col) = x;
  }
  system.corner -= system.border.leftCols<kLensSize>().transpose().lazyProduct(solved);
  const Eigen::LLT<LensMatrix> corner(system.corner.leftCols<kLensSize>());
  if (corner.info() != Eigen::Success) return std::nullopt;

  BundleStep step;
  step.lens_covariance = corner.solve(LensMatrix::Identity());
  step.lens = -step.lens_covariance * system.corner.col(kLensSize);
  step.poses = -solved.col(kLensSize) - solved.leftCols<kLensSize>().lazyProduct(step.lens);
  step.points.resize(3, points);
  for (Index point = 0; point < points; ++point) {
    Eigen::Vector3d gradient = Eigen::Vector3d::Zero();
    for (Index i = starts_[point]; i < starts_[point + 1]; ++i) {
      const Reprojection& term = terms[i];
      const auto pose = step.poses.segment<kPoseSize>(kPoseSize * seen_.views[i]);
      gradient += term.by_point.transpose() *
                  (term.residual + term.by_pose * pose + term.by_lens * step.lens);
    }
    step.points.col(point) = -roots[point].transpose() * (roots[point] * gradient);
  }
  return step;
}

}  // namespace lrcore::detail
