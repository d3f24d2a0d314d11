// Objects are found on a grid of cells, each the mean of a square of pixels.
#pragma once

#include "lrcore/video.hpp"
#include "video/image.hpp"

namespace lrcore::detail {

/// Calls task(T{}) with the C++ type of the pixels.
template <class Task>
void with_pixel_type(PixelType type, const Task& task) {
  switch (type) {
    case PixelType::kUint8:
      return task(std::uint8_t{});
    case PixelType::kUint16:
      return task(std::uint16_t{});
    case PixelType::kFloat:
      return task(float{});
    case PixelType::kDouble:
      return task(double{});
  }
}

/// Converts between the caller's frames and cells, whose values are near 1 whatever the unit.
class Grid {
 public:
  /// An object of `min_size` pixels, unless that is 0, spans two cells or more each way.
  Grid(const FrameView& first, Index min_size);

  /// Refuses a frame unlike the first.
  void check(const FrameView& frame) const;
  /// Takes the unit from this frame, unless an earlier one has given it.
  void calibrate(const FrameView& frame);
  /// Each cell is the mean of its pixels that are not NaN. Refuses infinity.
  void reduce(const FrameView& frame, Image& cells) const;
  void read_row(const FrameView& frame, Index y, float* out) const;
  /// Into row y of a packed frame, rounded and clipped if its pixels are integers.
  void write_row(const float* values, Index y, void* frame) const;

  [[nodiscard]] Image blank() const { return {rows, cols, shape.channels}; }
  /// The first pixel of a cell along an axis. The last cell takes the pixels that are left over.
  [[nodiscard]] Index left(Index x) const { return x == cols ? shape.cols : x * side; }
  [[nodiscard]] Index top(Index y) const { return y == rows ? shape.rows : y * side; }
  /// The largest value that a pixel can hold.
  [[nodiscard]] float white() const;
  [[nodiscard]] Index pixel_bytes() const;

  FrameView shape;
  Index side = 1;  ///< Of a cell, in pixels.
  Index rows = 0;
  Index cols = 0;

 private:
  /// Row y of the cells, where some of its pixels are not finite.
  void reduce_with_gaps(const FrameView& frame, Index y, float* out) const;
  /// A row of cells, from the sum of their `height` rows of pixels.
  void average_across(const Floats& sums, Index height, Floats& work, float* out) const;

  double unit_ = 1;
  bool calibrated_ = false;
};

}  // namespace lrcore::detail
