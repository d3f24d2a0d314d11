#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>
#include <limits>

#include "geometry/schur_system.hpp"

namespace lrcore::internal {
namespace {

using detail::BundleStep;
using detail::LensVector;
using detail::Reprojection;
using detail::require;
using Eigen::Vector2d;
using Eigen::Vector3d;
using ByRows = Eigen::Matrix<double, 3, 3, Eigen::RowMajor>;

// Only the damping fixes the scene's position and scale, so it must stay well above rounding.
constexpr double kLeastDamping = 1e-10;
constexpr double kMostDamping = 1e6;  // A step is then too short to matter.

template <class Block>
Eigen::Map<const Block> item(const std::vector<double>& values, Index index) {
  return Eigen::Map<const Block>(values.data() + Block::SizeAtCompileTime * index);
}

template <class Block>
Eigen::Map<Block> item(std::vector<double>& values, Index index) {
  return Eigen::Map<Block>(values.data() + Block::SizeAtCompileTime * index);
}

Index count_of(const std::vector<double>& vectors) {
  return static_cast<Index>(vectors.size()) / 3;
}

Vector3d in_view(const Bundle& bundle, Index view, Index point) {
  return item<ByRows>(bundle.R, view) * item<Vector3d>(bundle.points, point) +
         item<Vector3d>(bundle.t, view);
}

/// The steps from a point to its image.
struct Projection {
  Projection(const Bundle& bundle, const ImagePoints& seen, Index i)
      : local(in_view(bundle, seen.views[i], seen.points[i])),
        ray(local.head<2>() / local.z()),
        square(ray.squaredNorm()),
        stretch(1 + square * (bundle.radial[0] + square * bundle.radial[1])),
        residual(item<ByRows>(bundle.K, seen.views[i]).topRows<2>() *
                     Vector3d(stretch * ray.x(), stretch * ray.y(), 1) -
                 item<Vector2d>(seen.places, i)) {}

  Vector3d local;
  Vector2d ray;
  double square;
  double stretch;
  Vector2d residual;
};

ImagePoints checked(ImagePoints seen, const Bundle& bundle, const BundleOptions& options) {
  const std::size_t views = options.is_self_calibrated.size();
  require(bundle.K.size() == 9 * views && bundle.R.size() == 9 * views &&
              bundle.t.size() == 3 * views && bundle.points.size() % 3 == 0,
          "each view needs K, R and t, and each point three coordinates");
  require(!seen.views.empty() && seen.points.size() == seen.views.size() &&
              seen.places.size() == 2 * seen.views.size(),
          "each observation needs a view, a point and two coordinates");
  std::pair<Index, Index> last{-1, 0};
  for (std::size_t i = 0; i < seen.views.size(); ++i) {
    const std::pair next{seen.points[i], seen.views[i]};
    require(next.first >= 0 && next.first < count_of(bundle.points) && next.second >= 0 &&
                next.second < count_of(bundle.t) && last < next,
            "observations must be of the given points and views, and sorted by point and view");
    last = next;
  }
  return seen;
}

}  // namespace

// The lens's unknowns are in units of their priors, so one that is fixed has a zero derivative.
struct BundleAdjuster::State {
  State(Bundle start, ImagePoints observed, BundleOptions given)
      : bundle(std::move(start)),
        options(std::move(given)),
        seen(checked(std::move(observed), bundle, options)),
        system(seen, count_of(bundle.t), count_of(bundle.points)),
        prior(options.lens_prior.data()) {}

  [[nodiscard]] Index count() const { return static_cast<Index>(seen.views.size()); }

  /// Squared distances. A point in a camera's own plane is infinitely far from its image.
  [[nodiscard]] detail::Vec squares(const Bundle& at) const {
    return detail::Vec::NullaryExpr(count(), [&](Index i) {
      const double square = Projection(at, seen, i).residual.squaredNorm();
      return std::isnan(square) ? std::numeric_limits<double>::infinity() : square;
    });
  }

  /// Weighted as iteratively reweighted least squares does for the loss c log(1 + ‖r‖² / c).
  [[nodiscard]] std::vector<Reprojection> linearised(double c) const {
    std::vector<Reprojection> terms(count());
    for (Index i = 0; i < count(); ++i) {
      const Index view = seen.views[i];
      const Projection p(bundle, seen, i);
      const double root = 1 / std::sqrt(1 + p.residual.squaredNorm() / c);
      const Eigen::Matrix2d focal = root * item<ByRows>(bundle.K, view).topLeftCorner<2, 2>();
      const Vector2d offset = focal * p.ray;
      const double bend = 2 * (bundle.radial[0] + 2 * bundle.radial[1] * p.square);
      const Eigen::Matrix2d by_ray = p.stretch * focal + bend * offset * p.ray.transpose();
      Eigen::Matrix<double, 2, 3> by_local;
      by_local << by_ray / p.local.z(), -by_ray * p.ray / p.local.z();
      const double is_free = options.is_self_calibrated[view] ? 1 : 0;
      Reprojection& term = terms[i];
      term.residual = root * p.residual;
      term.by_pose << -by_local.rowwise().cross(p.local), by_local;
      term.by_point = by_local * item<ByRows>(bundle.R, view);
      term.by_lens << is_free * p.stretch * offset, is_free * root * Eigen::Matrix2d::Identity(),
          p.square * offset, p.square * p.square * offset;
      term.by_lens *= prior.asDiagonal();
    }
    return terms;
  }

  /// A point stays where it was if its step would take it behind a camera.
  [[nodiscard]] Bundle moved(const BundleStep& step) const {
    Bundle trial = bundle;
    const LensVector change = prior.cwiseProduct(step.lens);
    for (Index view = 0; view < count_of(trial.t); ++view) {
      const auto pose = step.poses.segment<detail::kPoseSize>(detail::kPoseSize * view);
      const ByRows turn =
          Eigen::AngleAxisd(pose.head<3>().norm(), pose.head<3>().normalized()).toRotationMatrix();
      item<ByRows>(trial.R, view) = turn * item<ByRows>(bundle.R, view);
      item<Vector3d>(trial.t, view) = turn * item<Vector3d>(bundle.t, view) + pose.tail<3>();
      if (!options.is_self_calibrated[view]) continue;
      auto K = item<ByRows>(trial.K, view);
      K.topLeftCorner<2, 2>() *= std::exp(std::clamp(change[0], -1.0, 1.0));
      K.topRightCorner<2, 1>() += change.segment<2>(1);
    }
    Eigen::Map<Vector2d>(trial.radial.data()) += change.tail<2>();
    Eigen::Map<Eigen::Matrix3Xd>(trial.points.data(), 3, step.points.cols()) += step.points;
    for (Index i = 0; i < count(); ++i) {
      const Index point = seen.points[i];
      if (in_view(trial, seen.views[i], point).z() <= 0 &&
          in_view(bundle, seen.views[i], point).z() > 0) {
        item<Vector3d>(trial.points, point) = item<Vector3d>(bundle.points, point);
      }
    }
    return trial;
  }

  Bundle bundle;
  BundleOptions options;
  ImagePoints seen;
  detail::SchurSystem system;
  LensVector prior;
  LensVector lens = LensVector::Zero();  // The change since the start.
  double damping = 1e-3;
};

BundleAdjuster::BundleAdjuster(Bundle start, ImagePoints seen, BundleOptions options)
    : state_(std::make_unique<State>(std::move(start), std::move(seen), std::move(options))) {}

BundleAdjuster::~BundleAdjuster() = default;

const Bundle& BundleAdjuster::bundle() const { return state_->bundle; }

double BundleAdjuster::step() {
  State& s = *state_;
  detail::Vec squares = s.squares(s.bundle);
  const auto middle = squares.begin() + squares.size() / 2;
  std::nth_element(squares.begin(), middle, squares.end());
  const double noise = *middle + std::pow(std::numeric_limits<double>::epsilon(), 2);
  const double c = s.options.loss_scale * s.options.loss_scale * noise;
  const auto objective = [&](const detail::Vec& at, const LensVector& lens) {
    return c * (at.array() / c).log1p().sum() + noise * lens.squaredNorm();
  };
  const double before = objective(squares, s.lens);
  const std::vector<Reprojection> terms = s.linearised(c);
  while (s.damping < kMostDamping) {
    if (const auto step = s.system.solve(terms, noise, s.lens, s.damping)) {
      Bundle trial = s.moved(*step);
      if (const double after = objective(s.squares(trial), s.lens + step->lens); after < before) {
        s.bundle = std::move(trial);
        s.lens += step->lens;
        s.damping = std::max(s.damping / 10, kLeastDamping);
        return 1 - after / before;
      }
    }
    s.damping *= 10;
  }
  return 0;
}

LensValues BundleAdjuster::lens_variances(double noise) const {
  State& s = *state_;
  const auto terms = s.linearised(std::numeric_limits<double>::infinity());
  LensVector shares = LensVector::Ones();  // Of the prior's variances.
  double damping = kLeastDamping;
  while (damping < kMostDamping) {
    if (const auto step = s.system.solve(terms, noise, s.lens, damping)) {
      shares = noise * step->lens_covariance.diagonal();
      break;
    }
    damping *= 10;
  }
  LensValues variances;
  LensVector::Map(variances.data()) = shares.cwiseProduct(s.prior.cwiseAbs2());
  return variances;
}

}  // namespace lrcore::internal
