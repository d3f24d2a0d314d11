#include "video/thresholds.hpp"

#include "video/robust_fits.hpp"

namespace lrcore::detail {
namespace {

// The low threshold, in mean magnitudes of the noise: 2.4 standard deviations, if it is Gaussian.
constexpr float kLowPerMean = 3;
// The high one, in the noise's usual peaks, so that it rises with heavy tails. The finest scale
// meets leaves that move in gusts; the coarser ones are used only where the noise is white.
constexpr std::array<float, kScales> kHighPerPeak{5, 3, 3};
// Beyond this multiple of its usual value, a statistic shows an object and not noise.
constexpr float kNoiseClip = 4;

/// Raises each channel to its median over the picture, and returns those. A tile that is stiller
/// than most is saturated, or was skipped by the encoder.
Floats raise_to_medians(Image& tiles) {
  Floats medians(tiles.channels);
  for (Index c = 0; c < tiles.channels; ++c) {
    auto channel = tiles.values(Eigen::seqN(c, tiles.area(), tiles.channels));
    medians[c] = sampled_quantile(channel.eval(), 0.5);
    channel = channel.max(medians[c]);
  }
  return medians;
}

}  // namespace

// The mean starts from the quietest frames. It grows to take in moving leaves, and stops short of a
// crowd, which a median would not.
NoiseLevel::NoiseLevel(const std::vector<Image>& frames, float least)
    : own_(frames.front()), least_(least) {
  Smallest quietest(own_.values.size(), recurrences(static_cast<Index>(frames.size())) + 1);
  for (const Image& frame : frames) quietest.add(frame.values);
  own_.values = quietest.last();
  raise_to_medians(own_);
  constexpr int kClippings = 8;  // Enough to climb from calm frames to gusty ones.
  for (int round = 0; round < kClippings; ++round) {
    const Floats clip = (kNoiseClip * own_.values).max(least_);
    Floats sums = own_.values;
    Floats counts = Floats::Ones(sums.size());
    for (const Image& frame : frames) {
      for (Index i = 0; i < sums.size(); ++i) {
        const float kept = frame.values[i] <= clip[i] ? 1.0F : 0.0F;
        sums[i] += kept * frame.values[i];
        counts[i] += kept;
      }
    }
    own_.values = sums / counts;
  }
  spread();
}

void NoiseLevel::follow(const Image& frame, const std::vector<bool>& masked, float rate) {
  // What looks like an object raises the level only at this share of the rate: wind that lasts gets
  // in, and a crowd hardly does.
  constexpr float kCreep = 1.0F / 16;
  for (Index tile = 0; tile < own_.area(); ++tile) {
    for (Index i = tile * own_.channels; i < (tile + 1) * own_.channels; ++i) {
      float& usual = own_.values[i];
      const float clip = std::max(kNoiseClip * usual, least_);
      const bool quiet = !masked[tile] && frame.values[i] <= clip;
      usual += rate * (quiet ? frame.values[i] - usual : kCreep * clip / kNoiseClip);
    }
  }
  spread();
}

void NoiseLevel::spread() {
  // Leaves swing further in a gust than they usually do.
  levels = box_mean(own_, 1);
  medians = raise_to_medians(levels);
}

Thresholds::Thresholds(const std::vector<Image>& activities, const std::vector<Image>& peaks,
                       const Eigen::VectorXf& gains, float faintest)
    : mean_(activities, faintest / 2), peak_(peaks, faintest), faintest_(faintest) {
  for (Index t = 0; t < gains.size(); ++t) moments_ += moments_of(peaks[t], gains[t]);
  moments_ /= static_cast<double>(gains.size());
}

Thresholds::Moments Thresholds::moments_of(const Image& peaks, float gain) {
  const auto sizes = peaks.values.reshaped(kScales, peaks.area()).cast<double>();
  Moments moments;
  moments << std::abs(gain) * sizes.cube().rowwise().sum(),
      gain * gain * sizes.square().rowwise().sum();
  return moments;
}

void Thresholds::follow(const Residuals& residuals, float gain, const std::vector<bool>& masked,
                        float rate) {
  mean_.follow(residuals.activity, masked, rate);
  peak_.follow(residuals.peaks, masked, rate);
  moments_ += rate * (moments_of(residuals.peaks, gain) - moments_);
}

Limits Thresholds::limits(const Residuals& residuals, float gain, float sensitivity) const {
  // Soft shadows, blur and compression halos are fainter than this share of the objects.
  constexpr float kHaloShare = 0.09F;
  // A wide window spreads an object, so its fringe must be cut higher.
  constexpr float kBlurShare = 0.3F;
  // A region must reach this share of the objects' usual contrast, which flicker seldom does.
  constexpr float kSeedShare = 0.35F;
  constexpr float kLeastSeed = 2;  // In low thresholds.
  // Misfits of the light are wide, so they must not start a region at all.
  constexpr float kHighPerLightError = 10;
  // A wider window halves white noise, and hardly lowers that of leaves.
  constexpr float kUsefulAveraging = 0.6F;
  const Image nearby = box_max(residuals.peaks, 2);
  const Floats contrasts =
      std::abs(gain) * (moments_.col(0) / (moments_.col(1) + kTiny)).cast<float>();
  const Index components = mean_.levels.channels / kScales;
  Limits result{mean_.levels, peak_.levels, peak_.levels};
  result.seeds.values.setZero();
  result.reciprocals.values.setZero();
  for (Index tile = 0; tile < nearby.area(); ++tile) {
    const float light_error = residuals.gain.error().values[tile];
    for (Index scale = 0; scale < kScales; ++scale) {
      const Index at = tile * kScales + scale;
      const float halo = std::max((scale == 0 ? kHaloShare : kBlurShare) * nearby.values[at],
                                  kHaloShare * contrasts[scale]);
      const float floor = std::max(halo, faintest_ / sensitivity) + light_error;
      const float* noise = &mean_.levels.values[at * components];
      for (Index c = 0; c < components; ++c) {
        result.reciprocals.values[at * components + c] =
            1 / std::max(kLowPerMean * noise[c], floor);
      }
      const float high =
          kHighPerPeak[scale] * peak_.levels.values[at] + kHighPerLightError * light_error;
      const float low = std::max(kLowPerMean * noise[0], floor);
      const float ratio = low * sensitivity / std::max(high, 2 * faintest_);
      result.seeds.values[at] = ratio * ratio;
      const float least = kSeedShare * contrasts[scale] / sensitivity / low;
      result.least_scores.values[at] = std::max(least * least, kLeastSeed * kLeastSeed);
      // Where noise is not the limit, or does not average away, a wider window would only blur.
      if (scale + 1 == kScales || kLowPerMean * noise[0] <= floor ||
          noise[components] > kUsefulAveraging * noise[0])
        break;
    }
  }
  return result;
}

float Thresholds::detectable_contrast() const {
  float least = std::numeric_limits<float>::max();
  for (Index scale = 0; scale < kScales; ++scale) {
    least = std::min(least, kHighPerPeak[scale] * peak_.medians[scale]);
  }
  return least;
}

}  // namespace lrcore::detail
