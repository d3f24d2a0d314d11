// Keeps a live scene up to date: slow drift, new noise, and changes that last.
#pragma once

#include "video/detection.hpp"

namespace lrcore::detail {

class Follower {
 public:
  explicit Follower(const Grid& grid);

  /// Learns from some of the frame's rows, in turn. A region of the mask that has been still for
  /// `patience` frames becomes background.
  void follow(const Detection& found, float white, Index patience, Scene& scene);
  /// Whether most of the picture has changed and then stood still, as when the camera is turned.
  [[nodiscard]] bool scene_is_gone(const Detection& last) const;

 private:
  void count_still_frames(const Detection& found, Index y, Floats& work);
  void absorb_still_regions(const Detection& found, float white, Index patience, Scene& scene);

  Image held_;       ///< The residual in luma that each cell has mostly shown of late.
  Image still_;      ///< The frames that showed it under the mask, less those that did not.
  Floats standing_;  ///< For each row, the share of its cells that have stood changed for a while.
  Regions regions_;
  Index turn_ = 0;
};

}  // namespace lrcore::detail
