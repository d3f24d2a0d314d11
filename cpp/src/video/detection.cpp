#include "video/detection.hpp"

#include <cmath>
#include <cstring>
#include <numeric>

namespace lrcore::detail {
namespace {

/// A cell's evidence is the square of its residual over the high threshold, rounded down, so that a
/// small, distinct object counts as much as a large, faint one.
void grade_row(const float* __restrict scores, const float* __restrict seeds,
               const float* __restrict least, Index count, std::uint8_t* __restrict grades) {
  constexpr float kMost = 250;  // Fits a byte.
  for (Index x = 0; x < count; ++x) {
    const float seed = scores[x] * seeds[x];
    const float evidence = scores[x] > least[x] ? seed : 0;
    const float grade = (evidence < kMost ? evidence : kMost) + (scores[x] > 1 ? 1.0F : 0.0F);
    grades[x] = static_cast<std::uint8_t>(static_cast<int>(grade));
  }
}

void raise_to_coarser(const std::uint8_t* __restrict coarser, Index count,
                      std::uint8_t* __restrict grades) {
  for (Index x = 0; x < count; ++x) {
    grades[2 * x] = std::max(grades[2 * x], coarser[x]);
    grades[2 * x + 1] = std::max(grades[2 * x + 1], coarser[x]);
  }
}

/// The cells along an axis that a frame with this shift shows.
Range in_view(Index count, float shift) {
  const Index begin = std::clamp<Index>(std::lround(-shift), 0, count);
  return {begin, std::clamp<Index>(count - std::lround(shift), begin, count)};
}

}  // namespace

BackgroundOptions checked(const BackgroundOptions& options) {
  require(options.rank >= 0, "rank must not be negative");
  require(options.sensitivity > 0 && std::isfinite(options.sensitivity),
          "sensitivity must be positive and finite");
  require(options.min_size >= 0, "min_size must not be negative");
  require(options.patience > 0, "patience must be positive");
  return options;
}

Detection::Detection(const Grid& grid)
    : cells(grid.blank()), residuals(cells), mask(cells.area()), regions_(grid.rows, grid.cols) {}

void Detection::find(const Grid& grid, const Scene& scene, const BackgroundOptions& options) {
  shift = {};
  if (scene.shake) {
    shift = (*scene.shake)(cells);
    if (steadied_.area() == 0) steadied_ = grid.blank();
    shift_image(cells, shift, steadied_);
    std::swap(cells, steadied_);
    const Range ys = in_view(grid.rows, shift.y);
    const Range xs = in_view(grid.cols, shift.x);
    for (Index y = 0; y < grid.rows; ++y) {
      const bool shown = y >= ys.begin && y < ys.end;
      cells.row(y).head((shown ? xs.begin : grid.cols) * cells.channels).setConstant(kMissing);
      cells.row(y).tail((grid.cols - xs.end) * cells.channels).setConstant(kMissing);
    }
  }
  light = scene.light_of(cells, light);
  residuals.measure(cells, scene.basis, light, grid.white(), scene.thresholds.faintest());
  limits = scene.thresholds.limits(residuals, light[0], static_cast<float>(options.sensitivity));
  in_bands(limits.seeds.rows, 2 * kTile * cells.width(), [&](Range band) { grade(band); });
  regions_.clean(mask, ceil_div(options.min_size, grid.side * grid.side));
  masked_share = std::accumulate(mask.begin(), mask.end(), 0) / static_cast<double>(mask.size());
}

// A sample's score is its squared Mahalanobis distance, in thresholds. A cell takes the highest
// grade of the samples that cover it.
void Detection::grade(Range tile_rows) {
  const Index cols = limits.seeds.cols * kTile;
  Eigen::ArrayXXf scores(cols, kTile);
  Floats factors(cols);
  Floats least(cols);
  Bytes grades(cols * kTile);
  Bytes coarser(cols * kTile);
  for (Index y = tile_rows.begin; y < tile_rows.end; ++y) {
    bool first = true;
    for (Index scale = kScales - 1; scale >= 0; --scale) {
      const auto seeds = limits.seeds.row(y)(Eigen::seqN(scale, limits.seeds.cols, kScales));
      if (scale > 0 && first && (seeds == 0).all()) continue;
      const Index side = kTileSamples[scale];
      const Index count = side * limits.seeds.cols;
      scores.topLeftCorner(count, side).setZero();
      for (Index c = 0; c < cells.channels; ++c) {
        spread_tiles(limits.reciprocals, y, scale * cells.channels + c, side, factors.data());
        for (Index row = 0; row < side; ++row) {
          const auto means = residuals.means[scale][c].row(y * side + row);
          scores.col(row).head(count) += (means * factors.head(count)).square();
        }
      }
      spread_tiles(limits.seeds, y, scale, side, factors.data());
      spread_tiles(limits.least_scores, y, scale, side, least.data());
      grades.swap(coarser);
      for (Index row = 0; row < side; ++row) {
        grade_row(scores.col(row).data(), factors.data(), least.data(), count, &grades[row * cols]);
        if (!first) raise_to_coarser(&coarser[row / 2 * cols], count / 2, &grades[row * cols]);
      }
      first = false;
    }
    for (Index row = y * kTile; row < std::min((y + 1) * kTile, cells.rows); ++row) {
      std::copy_n(&grades[row % kTile * cols], cells.cols, &mask[row * cells.cols]);
    }
  }
}

void Detection::write(const Grid& grid, const FrameView& frame, std::uint8_t moving,
                      const FrameParts& parts) const {
  const Index across = std::lround(shift.x * static_cast<float>(grid.side));
  const Index down = std::lround(shift.y * static_cast<float>(grid.side));
  const Index bytes = grid.pixel_bytes();
  auto* foreground = static_cast<char*>(parts.foreground);
  in_bands(frame.rows, frame.cols, [&](Range band) {
    const Index start = band.begin * frame.cols;
    const Index count = band.size() * frame.cols;
    if (parts.mask != nullptr) std::memset(parts.mask + start, 0, count);
    if (foreground != nullptr) std::memset(foreground + start * bytes, 0, count * bytes);
    for (Index y = std::max(band.begin, down); y < std::min(band.end, frame.rows + down); ++y) {
      const std::uint8_t* row =
          mask.data() + clamped((y - down) / grid.side, grid.rows) * grid.cols;
      const char* pixels = static_cast<const char*>(frame.data) + y * frame.row_bytes;
      for (Index x = next_set(row, 0, grid.cols); x < grid.cols; x = next_set(row, x, grid.cols)) {
        const Index left = std::clamp<Index>(grid.left(x) + across, 0, frame.cols);
        x = next_clear(row, x, grid.cols);
        const Index length = std::clamp<Index>(grid.left(x) + across, 0, frame.cols) - left;
        const Index at = y * frame.cols + left;
        if (parts.mask != nullptr) std::memset(parts.mask + at, moving, length);
        if (foreground != nullptr) {
          std::memcpy(foreground + at * bytes, pixels + left * bytes, length * bytes);
        }
      }
    }
  });
}

}  // namespace lrcore::detail
