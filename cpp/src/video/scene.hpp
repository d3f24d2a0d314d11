// What is known of the background, on the grid of cells.
#pragma once

#include <optional>

#include "video/steadying.hpp"
#include "video/thresholds.hpp"

namespace lrcore::detail {

struct Scene {
  /// The first image is the scene, and its coefficient the gain. The rest are changes of light.
  /// They are NaN where no frame has had a value.
  std::vector<Image> basis;
  Thresholds thresholds;
  float contrast = 0;  ///< The range of the background, or the strongest change in the sample.
  std::optional<ShiftFinder> shake;

  std::vector<Index> probes;  ///< The cells that a frame's coefficients are fitted at.
  FloatMat probe_basis;
  Floats probe_tolerance;
  FloatMat known_lights;  ///< Columns that start the fit when objects hide most of a frame.

  [[nodiscard]] Index rank() const { return static_cast<Index>(basis.size()); }
  /// As `MaskSummary::least_contrast`.
  [[nodiscard]] double least_contrast(double sensitivity) const {
    return thresholds.detectable_contrast() / sensitivity /
           std::max(contrast, thresholds.faintest());
  }
  /// The frame's coefficients. `last` are those of the frame before, or empty.
  [[nodiscard]] Eigen::VectorXf light_of(const Image& cells, const Eigen::VectorXf& last) const;
  /// The lower quartile of the frame's absolute residuals at the probes.
  [[nodiscard]] float distance_to(const Image& cells) const;
};

/// A `rank` of 0 is found. One above the count of frames is cut to that.
Scene learn_scene(std::vector<Image> sample, Index rank, float white);

/// Cuts a sample, in the order of time, wherever the picture changes for good in a way that no gain
/// explains, as when a camera switches to infrared.
std::vector<Range> stretches_between_cuts(const std::vector<Image>& sample);

}  // namespace lrcore::detail
