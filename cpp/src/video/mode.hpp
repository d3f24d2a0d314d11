// The background is what recurs most exactly, which need not be what is seen most often.
// A tile's "look" is the vector of its values in one frame.
#pragma once

#include "video/image.hpp"

namespace lrcore::detail {

/// Of `Mode::noise`, which is the least of many distances, and so is low.
constexpr float kTolerancePerNoise = 2;

struct Mode {
  Image picture;
  Image noise;  ///< For each cell, the RMS distance within which its tile's look recurs.
};

/// A mode by k nearest neighbours. Each tile takes the frame whose look, divided by that frame's
/// gain, recurs most closely there and in the tiles around. Distances under `least` count as equal.
Mode densest_looks(const std::vector<Image>& sample, const Eigen::VectorXf& gains, float least);

}  // namespace lrcore::detail
