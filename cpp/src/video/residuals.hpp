// A frame's signed differences from its background, in a pyramid of scales.
#pragma once

#include <array>

#include "video/illumination.hpp"

namespace lrcore::detail {

/// Each scale halves the one before. Its windows of 3×3 samples span 3, 6 and 12 cells.
constexpr Index kScales = 3;
constexpr std::array<Index, kScales> kTileSamples{kTile, kTile / 2, kTile / 4};  ///< On a side.

/// Colour is split into luma and two chroma components, since ripples and leaves vary mostly in
/// the first. Tile images have a channel for each scale and component, the finest scale first.
struct Residuals {
  explicit Residuals(const Image& cells);

  /// cells − gain ⊙ Σ light[j] · basis[j]. The background saturates at `white`, as the frame does.
  /// A cell that is NaN in either differs by 0.
  void measure(const Image& cells, const std::vector<Image>& basis, const Eigen::VectorXf& light,
               float white, float faintest);

  GainField gain;
  /// For each scale and component, the mean over the window about each sample. The planes are
  /// padded to whole tiles.
  std::array<std::vector<Image>, kScales> means;
  Image activity;  ///< Each tile's mean magnitude of those.
  Image peaks;     ///< Each tile's largest magnitude, with a channel for each scale.

 private:
  void smooth_tile_row(const std::vector<Image>& samples, Index scale, Index y,
                       Eigen::ArrayXXf& work);

  std::array<std::vector<Image>, kScales> samples_;  ///< Before the windows; not the finest.
};

}  // namespace lrcore::detail
