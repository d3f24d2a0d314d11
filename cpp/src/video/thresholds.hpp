// The noise of each tile at each scale, and the thresholds that follow from it.
#pragma once

#include "video/residuals.hpp"

namespace lrcore::detail {

/// The usual value of a statistic of the tiles where no object passes: a clipped mean over time.
class NoiseLevel {
 public:
  NoiseLevel() = default;
  /// From the statistic in each sampled frame. Values under `least` are never clipped.
  NoiseLevel(const std::vector<Image>& frames, float least);

  /// A running mean, for live use. `masked` has a flag for each tile.
  void follow(const Image& frame, const std::vector<bool>& masked, float rate);

  Image levels;    ///< Averaged with the neighbouring tiles', and at least the medians.
  Floats medians;  ///< Of each channel, over the picture.

 private:
  void spread();

  Image own_;
  float least_ = 0;
};

/// One frame's thresholds for hysteresis, with a pixel for each tile.
struct Limits {
  /// Of the low thresholds, with the channels of `Residuals::activity`. They are 0 at a scale that
  /// has nothing to add to the finer ones.
  Image reciprocals;
  Image
      seeds;  ///< For each scale, the square of the low threshold over the high one, or 0 likewise.
  Image least_scores;  ///< For each scale, the score under which a cell is too faint to be a seed.
};

class Thresholds {
 public:
  Thresholds() = default;
  /// From each sampled frame's `Residuals::activity` and `Residuals::peaks`, and its gain.
  Thresholds(const std::vector<Image>& activities, const std::vector<Image>& peaks,
             const Eigen::VectorXf& gains, float faintest);

  void follow(const Residuals& residuals, float gain, const std::vector<bool>& masked, float rate);
  [[nodiscard]] Limits limits(const Residuals& residuals, float gain, float sensitivity) const;
  /// The least contrast that stands out from the noise, in the median tile.
  [[nodiscard]] float detectable_contrast() const;
  [[nodiscard]] float faintest() const { return faintest_; }

 private:
  /// For each scale, Σ g · p³ and Σ g² · p² over the peaks p of frames with gain g. Their ratio is
  /// the objects' usual contrast at a gain of 1, since the powers let objects outweigh the noise.
  using Moments = Eigen::Array<double, kScales, 2>;
  static Moments moments_of(const Image& peaks, float gain);

  NoiseLevel mean_;
  NoiseLevel peak_;
  Moments moments_ = Moments::Zero();
  float faintest_ = 0;
};

}  // namespace lrcore::detail
