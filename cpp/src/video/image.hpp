// Images of floats, and the few filters that the video kernels share.
#pragma once

#include <algorithm>
#include <limits>

#include "linalg/common.hpp"
#include "linalg/parallel.hpp"

namespace lrcore::detail {

using Floats = Eigen::ArrayXf;
using FloatMat = MatrixOf<float>;

/// Rows of interleaved channels.
struct Image {
  Index rows = 0;
  Index cols = 0;
  Index channels = 1;
  Floats values;

  Image() = default;
  Image(Index row_count, Index col_count, Index channel_count = 1)
      : rows(row_count), cols(col_count), channels(channel_count), values(rows * width()) {}

  [[nodiscard]] Index width() const { return cols * channels; }
  [[nodiscard]] Index area() const { return rows * cols; }
  [[nodiscard]] auto row(Index y) { return values.segment(y * width(), width()); }
  [[nodiscard]] auto row(Index y) const { return values.segment(y * width(), width()); }
  [[nodiscard]] float* at(Index y) { return values.data() + y * width(); }
  [[nodiscard]] const float* at(Index y) const { return values.data() + y * width(); }
};

constexpr float kMissing = std::numeric_limits<float>::quiet_NaN();

/// Cells on a side of a tile, the unit in which light, noise and the scene's look are estimated. A
/// smaller one fits inside an object's plain parts, which match the background by chance.
constexpr Index kTile = 8;

/// An unset image with a pixel for each tile of `cells`.
inline Image tiles_of(const Image& cells, Index channels) {
  return {ceil_div(cells.rows, kTile), ceil_div(cells.cols, kTile), channels};
}

/// A frame shows at (x, y) + shift what the model shows at (x, y).
struct Shift {
  float x = 0;
  float y = 0;
};

inline Index clamped(Index at, Index size) { return std::clamp<Index>(at, 0, size - 1); }

/// Calls task(range) on one band of [0, count) for each thread that the work is worth.
template <class Task>
void in_bands(Index count, Index work_each, const Task& task) {
  const int parts = parts_for(static_cast<double>(count * work_each));
  run_parts(parts, [&](int part) { task(share(count, part, parts)); });
}

/// Row y of the image at (x, y) + shift, interpolated linearly, with its edges repeated.
void shifted_row(const Image& image, Index y, Shift shift, float* out);
void shift_image(const Image& image, Shift shift, Image& out);

/// Each channel's mean over a square, cut short at the edges.
Image box_mean(const Image& image, Index radius);

/// The means of squares of `side` pixels, cut short at the edges.
Image shrunk(const Image& image, Index side);
/// Each channel's maximum over a square.
Image box_max(const Image& image, Index radius);

/// One channel of row y, with each value `times` in a row, for `times` up to kTile. `out` has
/// room for kTile values to a tile.
void spread_tiles(const Image& tiles, Index y, Index channel, Index times, float* out);
/// Each value `times` in a row.
void repeat_each(const float* values, Index count, Index times, float* out);

/// From at most a few thousand evenly spaced values, without NaN. Zero if there are none.
float sampled_quantile(const Eigen::Ref<const Floats>& values, double share);

/// The k smallest values of many series at once, by insertion.
class Smallest {
 public:
  Smallest(Index series, Index k)
      : kept_(Eigen::ArrayXXf::Constant(series, k, std::numeric_limits<float>::max())) {}
  /// The next value of each series.
  void add(const Eigen::Ref<const Floats>& next);
  [[nodiscard]] auto last() const { return kept_.col(kept_.cols() - 1); }

 private:
  Eigen::ArrayXXf kept_;
};

/// How many other frames of a sample must show the same look for it to count as the background: one
/// in 16, and at least 3 where there are enough.
inline Index recurrences(Index frames) {
  return std::min(std::max<Index>(frames / 16, 3), frames / 2);
}

}  // namespace lrcore::detail
