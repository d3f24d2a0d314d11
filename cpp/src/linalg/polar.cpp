#include <Eigen/LU>

#include "linalg/dense_solvers.hpp"
#include "linalg/products.hpp"
#include "lrcore/decompositions.hpp"

namespace lrcore {
namespace detail {
namespace {

constexpr int kMostNewtonSteps = 16;  // With scaling, 9 are enough for any condition number.
constexpr Index kWidestNewtonCore = 96;

/// Nothing if A is singular, or so near it that the inverses spoiled the result.
std::optional<std::pair<Mat, int>> newton_polar(const Mat& a) {
  const double size = a.cwiseAbs().maxCoeff();
  if (!(size > 0)) return std::nullopt;
  const Mat unit = a / size;
  Mat w = unit;
  for (int step = 1; step <= kMostNewtonSteps; ++step) {
    const Mat inverse = w.partialPivLu().inverse().transpose();
    const double gamma = std::sqrt(inverse.norm() / w.norm());
    if (!std::isfinite(gamma)) return std::nullopt;
    const double gap = (gamma * w - inverse / gamma).norm();
    w = 0.5 * (gamma * w + inverse / gamma);
    // Convergence is quadratic: the error left is gap² / 8.
    if (gap > 2e-8) continue;
    const Mat p = inner(w, unit);
    if ((p - p.transpose()).norm() > 1e-14 * p.norm()) return std::nullopt;
    return std::pair{std::move(w), step};
  }
  return std::nullopt;
}

Mat symmetric_factor(const Mat& w, const Mat& a) {
  const Mat p = inner(w, a);
  return 0.5 * (p + p.transpose());
}

}  // namespace

std::pair<Mat, int> polar_factor(const Mat& a) {
  if (auto newton = newton_polar(a)) return *std::move(newton);
  const Svd svd = direct_svd(a);
  return {product(svd.U, svd.V.transpose()), 0};
}

Svd core_svd(const Mat& a) {
  if (a.rows() != a.cols() || a.size() == 0 || a.cols() > kWidestNewtonCore) return direct_svd(a);
  const auto newton = newton_polar(a);
  if (!newton) return direct_svd(a);
  Eigenpairs pairs = symmetric_eigenpairs(symmetric_factor(newton->first, a));
  return {product(newton->first, pairs.vectors), pairs.values.cwiseMax(0.0),
          std::move(pairs.vectors)};
}

}  // namespace detail

Polar polar(ConstView a) {
  detail::require(a.rows == a.cols && a.rows > 0, "the polar decomposition needs a square matrix");
  const detail::Mat matrix = detail::copied(a);
  const auto [w, steps] = detail::polar_factor(matrix);
  return {detail::exported(w), detail::exported(detail::symmetric_factor(w, matrix)), steps};
}

}  // namespace lrcore
