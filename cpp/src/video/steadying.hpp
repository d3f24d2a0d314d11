// Notices a shaking camera, and measures each frame's shift.
#pragma once

#include "video/image.hpp"

namespace lrcore::detail {

/// Finds where a reference lies in other images, from its strongest edges: by a search over whole
/// cells, and then by Gauss–Newton steps.
class ShiftFinder {
 public:
  explicit ShiftFinder(const Image& reference);
  Shift operator()(const Image& image) const;

 private:
  struct Edge {
    Index at;
    Index across;  ///< The step in memory that crosses it.
    float rise;
  };
  [[nodiscard]] Shift searched(const Image& grey) const;

  Index search_radius_;
  std::vector<Edge> edges_;
  FloatMat design_;  ///< At each edge: the reference, its two slopes, and 1.
};

/// Whether the camera shakes. If so, moves the frames to its average position.
bool steady(std::vector<Image>& sample);

}  // namespace lrcore::detail
