// The scene from a sample of frames: the mode, then the lights at a few probes, then one robust
// regression for each cell, and last the thresholds.
#include <numeric>

#include "linalg/dense_solvers.hpp"
#include "video/mode.hpp"
#include "video/robust_fits.hpp"
#include "video/scene.hpp"

namespace lrcore::detail {
namespace {

constexpr float kTolerancePerNoise = 2;  // The mode's distance is the least of many, so it is low.
constexpr Index kMostLights = 4;      // A matt scene under any distant lights has about this rank.
constexpr float kLitShare = 0.2F;     // Light covers more of the picture than an object that waits.
constexpr Index kSlopeCells = 2;      // Further than a lens or an encoder blurs.
constexpr Index kFramesPerLight = 8;  // With fewer, a light could fit the objects.
constexpr Index kKnownLights = 8;
constexpr int kAlternations = 4;
constexpr Index kCellsAtOnce = 64;  // Their values in all frames stay in the nearest caches.

/// values ≈ basis · lights at the probes.
struct Lighting {
  FloatMat basis;
  FloatMat lights;
};

float one_grey_level(const FloatMat& values) {
  constexpr float kLevels = 255;
  constexpr float kRounding = 1e-5F;
  return std::max({(values.maxCoeff() - values.minCoeff()) / kLevels,
                   kRounding * values.cwiseAbs().maxCoeff(), kRounding});
}

void refit_lights(const FloatMat& values, const Floats& tolerance, Lighting& fit) {
  for (Index t = 0; t < values.cols(); ++t) {
    fit.lights.col(t) = fit_light(fit.basis, values.col(t), tolerance, fit.lights.col(t));
  }
}

Lighting gains_against(const Mode& mode, const FloatMat& values, const std::vector<Index>& probes) {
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

FloatMat all_lights(const std::vector<Image>& sample, const Scene& scene, const Mode& mode,
                    Index rank) {
  const FloatMat values = gathered(sample, scene.probes);
  std::vector<Index> nearby = scene.probes;
  for (Index& cell : nearby) cell = std::min(cell + kSlopeCells, mode.picture.area() - 1);
  const FloatMat slopes = values - gathered(sample, nearby);
  const float visible = kFaintest * one_grey_level(values);
  const Index frames = values.cols();
  const Index most =
      rank > 0 ? std::min(rank, frames) : std::min(kMostLights, frames / kFramesPerLight);
  Lighting fit = gains_against(mode, values, scene.probes);
  fit_cells(values, fit.lights, scene.probe_tolerance, fit.basis);
  while (fit.basis.cols() < most) {
    Lighting wider = with_another_light(values, scene.probe_tolerance, fit);
    if (rank == 0 && !is_light(values, slopes, scene.probe_tolerance, visible, fit, wider)) break;
    fit = std::move(wider);
  }
  return fit.lights;
}

std::vector<Image> regressed_basis(const std::vector<Image>& sample, const FloatMat& lights,
                                   const Mode& mode) {
  std::vector<Image> basis(lights.rows(), mode.picture);
  const Index area = mode.picture.area();
  const Index channels = mode.picture.channels;
  in_bands(ceil_div(area, kCellsAtOnce), kCellsAtOnce * lights.size(), [&](Range band) {
    for (Index chunk = band.begin; chunk < band.end; ++chunk) {
      const Index first = chunk * kCellsAtOnce;
      const Index count = std::min(kCellsAtOnce, area - first);
      std::vector<Index> cells(count);
      std::iota(cells.begin(), cells.end(), first);
      FloatMat rows = FloatMat::Zero(count * channels, lights.rows());
      rows.col(0) = gathered(mode.picture, cells);
      const Floats tolerance = kTolerancePerNoise * mode.noise.values.segment(first, count);
      fit_cells(gathered(sample, cells), lights, tolerance, rows);
      for (Index j = 0; j < rows.cols(); ++j) {
        for (Index i = 0; i < rows.rows(); ++i) {
          basis[j].values[(first + i % count) * channels + i / count] = rows(i, j);
        }
      }
    }
  });
  return basis;
}

/// The mean of each cell's differences, clipped from the mode's noise upwards: that grows to take
/// in moving leaves, and stops short of a crowd, which a median would not.
Thresholds thresholds_from(const std::vector<Image>& sizes, const FloatMat& lights, Image usual,
                           float least) {
  constexpr int kClippings = 2;
  in_bands(usual.rows, usual.cols * lights.cols(), [&](Range band) {
    Floats sums(usual.cols);
    Floats counts(usual.cols);
    for (Index y = band.begin; y < band.end; ++y) {
      float* level = usual.at(y);
      for (int round = 0; round < kClippings; ++round) {
        sums = usual.row(y);
        counts.setOnes();
        for (const Image& frame : sizes) {
          const float* size = frame.at(y);
          for (Index x = 0; x < usual.cols; ++x) {
            const float kept = size[x] <= kNoiseClip * level[x] ? 1.0F : 0.0F;
            sums[x] += kept * size[x];
            counts[x] += kept;
          }
        }
        usual.row(y) = sums / counts;
      }
    }
  });
  Thresholds thresholds{std::move(usual), 0, least, {}};
  thresholds.spread();
  const Thresholds::Levels levels = thresholds.levels(1, 1);
  const Floats clear = (levels.high_per_noise * thresholds.noise.values).max(levels.high);
  constexpr Index kStride = 5;  // A median needs few values, and an object covers more cells.
  std::vector<float> contrasts;
  for (Index t = 0; t < lights.cols(); ++t) {
    for (Index i = t % kStride; i < clear.size(); i += kStride) {
      const float size = sizes[t].values[i];
      if (size > clear[i]) contrasts.push_back(size / std::max(std::abs(lights(0, t)), least));
    }
  }
  thresholds.contrast =
      sampled_quantile(Floats::Map(contrasts.data(), static_cast<Index>(contrasts.size())), 0.5);
  return thresholds;
}

}  // namespace

Scene learn_scene(std::vector<Image> sample, Index rank, float white) {
  const bool shakes = steady(sample);
  const auto frames = static_cast<Index>(sample.size());
  Scene scene;
  scene.probes = spread_probes(sample.front().area());
  const FloatMat values = gathered(sample, scene.probes);
  const float least = one_grey_level(values);

  // A look recurs more closely once the gains are undone, and those need a first picture.
  Mode mode = densest_looks(sample, Eigen::VectorXf::Ones(frames), least / 2);
  mode = densest_looks(sample, gains_against(mode, values, scene.probes).lights.row(0), least / 2);
  scene.probe_tolerance =
      (kTolerancePerNoise * gathered(mode.noise, scene.probes)).cwiseMax(kFaintest * least);
  const FloatMat lights = all_lights(sample, scene, mode, rank);
  scene.basis = regressed_basis(sample, lights, mode);
  scene.probe_basis = gathered(scene.basis, scene.probes);
  const Index stride = ceil_div(frames, kKnownLights);
  scene.known_lights =
      lights(Eigen::seqN(0, lights.rows()), Eigen::seq(0, lights.cols() - 1, stride));
  if (shakes) scene.shake.emplace(scene.basis.front());

  in_bands(frames, mode.picture.area(), [&](Range band) {
    for (Index t = band.begin; t < band.end; ++t) {
      Image sizes(mode.noise.rows, mode.noise.cols);
      measure_differences(scene.basis, lights.col(t), white, sample[t], {0, sizes.rows}, sizes);
      sample[t] = std::move(sizes);
    }
  });
  scene.thresholds = thresholds_from(sample, lights, std::move(mode.noise), least);
  return scene;
}

}  // namespace lrcore::detail
