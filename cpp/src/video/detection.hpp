// One frame against the scene: its shift, its light, its differences and its mask.
#pragma once

#include "video/grid.hpp"
#include "video/regions.hpp"
#include "video/scene.hpp"

namespace lrcore::detail {

/// Refuses options that mean nothing.
BackgroundOptions checked(const BackgroundOptions& options);

/// The workspace of a step. All of it is in the scene's coordinates.
struct Detection {
  explicit Detection(const Grid& grid);

  /// From `cells`, which it steadies. `light` is the frame before's, or empty.
  void find(const Grid& grid, const Scene& scene, const BackgroundOptions& options);
  /// The mask and the foreground, in the frame's pixels.
  void write(const Grid& grid, const FrameView& frame, std::uint8_t moving,
             const FrameParts& parts) const;

  Image cells;
  Shift shift;
  Eigen::VectorXf light;
  Residuals residuals;
  Limits limits;
  Bytes mask;
  double masked_share = 0;

 private:
  /// Marks the cells of some rows of tiles as `Regions::clean` takes them.
  void grade(Range tile_rows);

  Image steadied_;
  Regions regions_;
};

}  // namespace lrcore::detail
