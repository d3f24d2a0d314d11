// Change points in time: where the frames on each side are far more like each other than like those
// on the other side.
#include "video/robust_fits.hpp"
#include "video/scene.hpp"

namespace lrcore::detail {
namespace {

constexpr Index kSide = 8;  // Frames compared on each side, and so the shortest stretch.

/// Entry (t, k) is the median difference of frames t and t + k, at a common brightness.
Eigen::ArrayXXf distances_ahead(const FloatMat& values) {
  const Index frames = values.cols();
  Eigen::ArrayXXf distances = Eigen::ArrayXXf::Zero(frames, 2 * kSide);
  in_bands(frames, 256 * values.rows(), [&](Range band) {
    for (Index t = band.begin; t < band.end; ++t) {
      const Floats first = values.col(t);
      for (Index k = 1; k < std::min(2 * kSide, frames - t); ++k) {
        const Floats second = values.col(t + k);
        const float gain = sampled_quantile(second.abs() / (first.abs() + kTiny), 0.5);
        distances(t, k) = sampled_quantile((second - gain * first).abs(), 0.5);
      }
    }
  });
  return distances;
}

}  // namespace

std::vector<Range> stretches_between_cuts(const std::vector<Image>& sample) {
  // Objects that hide under half of the picture raise a median difference by less than this.
  constexpr float kCutRatio = 4;
  const auto frames = static_cast<Index>(sample.size());
  const FloatMat values = gathered(sample, spread_probes(sample.front().area()));
  const Eigen::ArrayXXf distances = distances_ahead(
      values(Eigen::seq(0, values.rows() - 1, sample.front().channels), Eigen::seqN(0, frames)));
  const auto median_distance = [&](Range earlier, Range later) {
    std::vector<float> pairs;
    for (Index t = earlier.begin; t < earlier.end; ++t) {
      for (Index u = std::max(later.begin, t + 1); u < later.end; ++u) {
        pairs.push_back(distances(t, u - t));
      }
    }
    return sampled_quantile(Floats::Map(pairs.data(), static_cast<Index>(pairs.size())), 0.5);
  };
  const float faintest = faintest_change(values);
  Floats ratios = Floats::Zero(frames);
  for (Index t = kSide; t + kSide <= frames; ++t) {
    const Range before{t - kSide, t};
    const Range after{t, t + kSide};
    const float within = std::max(median_distance(before, before), median_distance(after, after));
    ratios[t] = median_distance(before, after) / std::max(within, faintest / 2);
  }
  std::vector<Range> stretches{{0, frames}};
  for (Index t = kSide; t + kSide <= frames; ++t) {
    if (ratios[t] > kCutRatio && t >= stretches.back().begin + kSide &&
        ratios[t] == ratios.segment(t - kSide + 1, 2 * kSide - 1).maxCoeff()) {
      stretches.back().end = t;
      stretches.push_back({t, frames});
    }
  }
  return stretches;
}

}  // namespace lrcore::detail
