#include "video/lights.hpp"

#include "linalg/dense_solvers.hpp"

namespace lrcore::detail {
namespace {

constexpr Index kMostLights = 4;      // A matt scene under any distant lights has about this rank.
constexpr float kLitShare = 0.2F;     // Light covers more of the picture than an object that waits.
constexpr Index kSlopeCells = 2;      // Further than a lens or an encoder blurs.
constexpr Index kFramesPerLight = 8;  // With fewer, a light could fit the objects.
constexpr int kAlternations = 4;

/// values ≈ basis · lights at the probes.
struct Lighting {
  FloatMat basis;
  FloatMat lights;
};

void refit_lights(const FloatMat& values, const Floats& tolerance, Lighting& fit) {
  for (Index t = 0; t < values.cols(); ++t) {
    fit.lights.col(t) = fit_light(fit.basis, values.col(t), tolerance, fit.lights.col(t));
  }
}

Lighting lit_by_gains(const Mode& mode, const FloatMat& values, const std::vector<Index>& probes) {
  Lighting fit{gathered(mode.picture, probes), FloatMat::Ones(1, values.cols())};
  refit_lights(values, kTolerancePerNoise * gathered(mode.noise, probes), fit);
  return fit;
}

/// Starts from the pattern in time that most probes' residuals share.
Lighting with_another_light(const FloatMat& values, const Floats& tolerance, Lighting fit) {
  const Index k = fit.basis.cols();
  const Eigen::ArrayXXf residuals = (values - fit.basis * fit.lights).array().colwise() /
                                    tolerance.replicate(values.rows() / tolerance.size(), 1).col(0);
  const FloatMat bounded = residuals / (1 + residuals.abs()).sqrt();
  const FloatMat gram = bounded.transpose() * bounded;
  const Vec pattern = symmetric_eigenpairs(gram.cast<double>()).vectors.col(0);
  fit.lights.conservativeResize(k + 1, Eigen::NoChange);
  fit.lights.row(k) = pattern.cast<float>() / pattern.cwiseAbs().maxCoeff();
  fit.basis.conservativeResize(Eigen::NoChange, k + 1);
  fit.basis.col(k).setZero();
  for (int round = 0; round < kAlternations; ++round) {
    fit_cells(values, fit.lights, tolerance, fit.basis);
    refit_lights(values, tolerance, fit);
  }
  return fit;
}

/// Whether what `wider` adds is light. Objects also have principal components, but light is fitted
/// by them to within noise over much of the picture, and keeps the texture that it falls on.
/// `slopes` is each probe's difference from a cell nearby.
bool is_light(const FloatMat& values, const FloatMat& slopes, const Floats& tolerance,
              float visible, const Lighting& fit, const Lighting& wider) {
  constexpr float kMisfitLeft = 2.0F / 3;  // Fitting noise leaves far more.
  constexpr float kSameTexture = 0.5F;     // A correlation, halfway from an object's to light's.
  const Eigen::ArrayXXf before = misfits(values - fit.basis * fit.lights, tolerance);
  const Eigen::ArrayXXf after = misfits(values - wider.basis * wider.lights, tolerance);
  const Eigen::ArrayXXf drops = before.min(1.0F) - after.min(1.0F);
  const Floats drop = drops.rowwise().mean();
  const Eigen::ArrayXXf gained = (drops.colwise() - drop > 0).cast<float>();
  const Eigen::ArrayXXf kept = (after < 1).cast<float>() * (1 - gained);
  const auto mean_over = [](const Eigen::ArrayXXf& frames, const Eigen::ArrayXXf& of) -> Floats {
    return (frames * of).rowwise().sum() / frames.rowwise().sum().max(1.0F);
  };
  const Floats change = mean_over(gained, before - after);
  const Floats lit = (drop > (1 - kMisfitLeft) * before.min(1.0F).rowwise().mean() &&
                      change * tolerance.square() > visible * visible)
                         .cast<float>();
  if (lit.mean() < kLitShare) return false;

  const Eigen::ArrayXXf slope =
      slopes.middleRows(values.rows() / lit.size() / 2 * lit.size(), lit.size());
  const Floats weights = lit * change;
  // Roots, so that the light's own sharp edge does not outweigh the texture.
  const auto texture_in = [&](const Eigen::ArrayXXf& frames) -> Floats {
    const Floats mean = mean_over(frames, slope);
    return mean / (mean.abs() + kTiny).sqrt();
  };
  const Floats old_slope = texture_in(kept);
  const Floats new_slope = texture_in(gained);
  return (weights * old_slope * new_slope).sum() >=
         kSameTexture *
             std::sqrt((weights * old_slope.square()).sum() * (weights * new_slope.square()).sum());
}

}  // namespace

Eigen::RowVectorXf gains_against(const Mode& mode, const FloatMat& values,
                                 const std::vector<Index>& probes) {
  return lit_by_gains(mode, values, probes).lights;
}

FloatMat all_lights(const std::vector<Image>& sample, const Scene& scene, const Mode& mode,
                    Index rank) {
  const FloatMat values = gathered(sample, scene.probes);
  std::vector<Index> nearby = scene.probes;
  for (Index& cell : nearby) cell = std::min(cell + kSlopeCells, mode.picture.area() - 1);
  const FloatMat slopes = values - gathered(sample, nearby);
  const float visible = faintest_change(values);
  const Index frames = values.cols();
  const Index most =
      rank > 0 ? std::min(rank, frames) : std::min(kMostLights, frames / kFramesPerLight);
  Lighting fit = lit_by_gains(mode, values, scene.probes);
  fit_cells(values, fit.lights, scene.probe_tolerance, fit.basis);
  while (fit.basis.cols() < most) {
    Lighting wider = with_another_light(values, scene.probe_tolerance, fit);
    if (rank == 0 && !is_light(values, slopes, scene.probe_tolerance, visible, fit, wider)) break;
    fit = std::move(wider);
  }
  return fit.lights;
}

}  // namespace lrcore::detail
