// The scene from a sample of frames: the mode, then the lights at a few probes, then one robust
// regression for each cell, and last the thresholds.
#include "video/lights.hpp"

namespace lrcore::detail {
namespace {

/// Improves the basis a tile at a time. `trust` has a channel for each frame, or is empty.
void regress_basis(const std::vector<Image>& sample, const FloatMat& lights, const Image& noise,
                   const Image& trust, std::vector<Image>& basis) {
  const Index across = ceil_div(noise.cols, kTile);
  const Index channels = basis.front().channels;
  const Index tiles = across * ceil_div(noise.rows, kTile);
  in_bands(tiles, kTile * kTile * lights.size(), [&](Range band) {
    for (Index tile = band.begin; tile < band.end; ++tile) {
      std::vector<Index> cells;
      for (Index i = 0; i < kTile * kTile; ++i) {
        const Index y = tile / across * kTile + i / kTile;
        const Index x = tile % across * kTile + i % kTile;
        if (y < noise.rows && x < noise.cols) cells.push_back(y * noise.cols + x);
      }
      FloatMat rows = gathered(basis, cells);
      fit_cells(
          gathered(sample, cells), lights, kTolerancePerNoise * gathered(noise, cells), rows,
          trust.area() == 0 ? Floats() : trust.values.segment(tile * lights.cols(), lights.cols()));
      const auto count = static_cast<Index>(cells.size());
      for (Index j = 0; j < rows.cols(); ++j) {
        for (Index i = 0; i < rows.rows(); ++i) {
          basis[j].values[cells[i % count] * channels + i / count] = rows(i, j);
        }
      }
    }
  });
}

/// Gives each missing value that of the nearest earlier frame that has one, or else a later one.
/// Where no frame has one, it is set to 0, and its place is returned.
std::vector<Index> fill_gaps(std::vector<Image>& sample) {
  const auto fill = [](Floats& values, const Floats& from) {
    if (std::isnan(values.sum())) values = values.isNaN().select(from, values);
  };
  for (std::size_t t = 1; t < sample.size(); ++t) fill(sample[t].values, sample[t - 1].values);
  Floats& last = sample.back().values;
  std::vector<Index> unseen;
  for (Index i = 0; i < last.size(); ++i) {
    if (std::isnan(last[i])) unseen.push_back(i);
  }
  last(unseen).setZero();
  for (std::size_t t = sample.size() - 1; t > 0; --t) fill(sample[t - 1].values, sample[t].values);
  return unseen;
}

/// Each value's median over some evenly spaced frames.
Image temporal_median(const std::vector<Image>& sample) {
  constexpr Index kFrames = 13;
  const auto frames = static_cast<Index>(sample.size());
  const Index stride = ceil_div(frames, kFrames);
  Image median = sample.front();
  in_bands(median.rows, kFrames * kFrames * median.width(), [&](Range band) {
    for (Index y = band.begin; y < band.end; ++y) {
      Smallest lower_half(median.width(), ceil_div(frames, stride) / 2 + 1);
      for (Index t = 0; t < frames; t += stride) lower_half.add(sample[t].row(y));
      median.row(y) = lower_half.last();
    }
  });
  return median;
}

/// Calls task(t, residuals) for each frame against basis · lights.
template <class Task>
void for_residuals(const std::vector<Image>& sample, const std::vector<Image>& basis,
                   const FloatMat& lights, float white, float faintest, const Task& task) {
  in_bands(lights.cols(), sample.front().values.size(), [&](Range band) {
    Residuals residuals(sample.front());
    for (Index t = band.begin; t < band.end; ++t) {
      residuals.measure(sample[t], basis, lights.col(t), white, faintest);
      task(t, residuals);
    }
  });
}

void divide_by_gains(const Image& frame, const GainField& field, Image& out) {
  for (Index y = 0; y < frame.rows; ++y) {
    field.row(y, out.row(y));
    out.row(y) = frame.row(y) / out.row(y);
  }
}

/// Geman and McClure's weight for each tile's frames, from their residuals at the coarsest scale.
/// An object that noise hides in single cells shows there, and is kept out of the background.
Image trust_from(Image peaks, float least) {
  for (Index tile = 0; tile < peaks.area(); ++tile) {
    auto frames = peaks.values.segment(tile * peaks.channels, peaks.channels);
    Floats sorted = frames;
    std::sort(sorted.begin(), sorted.end());
    const float scale = 3 * std::max(sorted[recurrences(sorted.size())], least);
    frames = (1 + (frames / scale).square()).square().inverse();
  }
  return peaks;
}

}  // namespace

Scene learn_scene(std::vector<Image> sample, Index rank, float white) {
  const bool shakes = steady(sample);
  const auto frames = static_cast<Index>(sample.size());
  const bool has_gaps = std::any_of(sample.begin(), sample.end(), [](const Image& frame) {
    return std::isnan(frame.values.sum());
  });
  std::vector<Image> copy = has_gaps ? sample : std::vector<Image>();
  std::vector<Image>& filled = has_gaps ? copy : sample;
  const std::vector<Index> unseen = has_gaps ? fill_gaps(filled) : std::vector<Index>();
  Scene scene;
  scene.probes = spread_probes(sample.front().area());
  const FloatMat values = gathered(filled, scene.probes);
  const float faintest = faintest_change(gathered(sample, scene.probes));
  const float tie = faintest / 2;

  // A look recurs more closely once the light is undone, and that needs a first picture.
  Mode mode = densest_looks(filled, Eigen::VectorXf::Ones(frames), tie);
  const FloatMat gains = gains_against(mode, values, scene.probes);
  std::vector<Image> flattened(frames);
  const std::vector median{temporal_median(filled)};
  in_bands(frames, mode.picture.values.size(), [&](Range band) {
    GainField field;
    for (Index t = band.begin; t < band.end; ++t) {
      field.fit(filled[t], median, gains.col(t), white, faintest);
      flattened[t] = Image(filled[t].rows, filled[t].cols, filled[t].channels);
      divide_by_gains(filled[t], field, flattened[t]);
    }
  });
  mode = densest_looks(flattened, gains.row(0), tie);
  scene.probe_tolerance =
      (kTolerancePerNoise * gathered(mode.noise, scene.probes)).cwiseMax(faintest);
  const FloatMat lights = all_lights(filled, scene, mode, rank);
  scene.basis.assign(lights.rows(), mode.picture);
  if (lights.rows() > 1) {
    for (Index j = 1; j < lights.rows(); ++j) scene.basis[j].values.setZero();
    regress_basis(filled, lights, mode.noise, {}, scene.basis);
  }
  Image coarse_peaks = tiles_of(mode.picture, frames);
  const auto coarsest = Eigen::seqN(kScales - 1, coarse_peaks.area(), kScales);
  for_residuals(filled, scene.basis, lights, white, faintest, [&](Index t, const Residuals& found) {
    divide_by_gains(filled[t], found.gain, flattened[t]);
    coarse_peaks.values(Eigen::seqN(t, coarse_peaks.area(), frames)) = found.peaks.values(coarsest);
  });
  regress_basis(flattened, lights, mode.noise, trust_from(coarse_peaks, tie / 3), scene.basis);
  for (Image& image : scene.basis) image.values(unseen).setConstant(kMissing);
  scene.probe_basis = gathered(scene.basis, scene.probes);
  constexpr Index kKnownLights = 8;
  const Index stride = ceil_div(frames, kKnownLights);
  scene.known_lights =
      lights(Eigen::seqN(0, lights.rows()), Eigen::seq(0, lights.cols() - 1, stride));
  if (shakes) scene.shake.emplace(scene.basis.front());

  std::vector<Image> activities(frames);
  std::vector<Image> peaks(frames);
  for_residuals(sample, scene.basis, lights, white, faintest, [&](Index t, const Residuals& found) {
    activities[t] = found.activity;
    peaks[t] = found.peaks;
  });
  scene.thresholds = Thresholds(activities, peaks, lights.row(0), faintest);
  const Floats usual = scene.probe_basis * lights.rowwise().mean();
  scene.contrast = std::max(sampled_quantile(usual, 0.95) - sampled_quantile(usual, 0.05),
                            coarse_peaks.values.maxCoeff());
  return scene;
}

}  // namespace lrcore::detail
