#include "video/picture.hpp"

#include <cmath>

#include "video/robust_fits.hpp"

namespace lrcore::detail {
namespace {

/// A row of cells as a row of pixels. A cell has `values` numbers: one for each channel, or one.
void enlarge_row(const Grid& grid, const float* cells, Index values, float* pixels) {
  const Index channels = grid.shape.channels;
  for (Index x = 0; x < grid.cols; ++x) {
    float* first = pixels + grid.left(x) * channels;
    const Index count = (grid.left(x + 1) - grid.left(x)) * channels;
    if (values == 1) {
      std::fill_n(first, count, cells[x]);
    } else {
      for (Index i = 0; i < count; i += 3) std::copy_n(cells + 3 * x, 3, first + i);
    }
  }
}

}  // namespace

Picture::Picture(const Grid& grid, const Scene& scene) {
  if (grid.side == 1) return;
  for (const Image& cells : scene.basis) {
    Image& pixels = basis_.emplace_back(grid.shape.rows, grid.shape.cols, cells.channels);
    in_bands(grid.rows, grid.side * pixels.width(), [&](Range band) {
      for (Index y = band.begin; y < band.end; ++y) {
        enlarge_row(grid, cells.at(y), cells.channels, pixels.at(grid.top(y)));
        for (Index i = grid.top(y) + 1; i < grid.top(y + 1); ++i) pixels.row(i) = pixels.row(i - 1);
      }
    });
  }
}

void Picture::sharpen(const Grid& grid, const std::vector<Sighting>& sightings, Index first,
                      Index stride) {
  if (basis_.empty()) return;
  const Index width = basis_.front().width();
  const auto rank = static_cast<float>(basis_.size());
  const auto side = static_cast<float>(grid.side);
  const Index work = static_cast<Index>(sightings.size()) * grid.side * width;
  in_bands(ceil_div(grid.rows - first, stride), work, [&](Range band) {
    Floats seen(grid.cols);
    Floats cell_steps(grid.cols);
    Floats steps(width);
    Floats line(width);
    Floats change(width);
    for (Index y = first + band.begin * stride; y < first + band.end * stride; y += stride) {
      seen.setZero();
      for (const auto& [frame, shift, light, mask] : sightings) {
        // A frame counts by its brightness, so that a dark one does not magnify its noise.
        const float weight = light.squaredNorm();
        const Floats clear =
            1 -
            Eigen::ArrayX<std::uint8_t>::Map(mask.data() + y * grid.cols, grid.cols).cast<float>();
        seen += weight * clear;
        cell_steps = clear / (seen / rank).max(std::max(weight, kTiny));
        enlarge_row(grid, cell_steps.data(), 1, steps.data());
        const Index across = std::lround(shift.x * side) * frame.channels;
        const Index count = std::max<Index>(width - std::abs(across), 0);
        const Index start = std::clamp<Index>(-across, 0, width);
        for (Index i = grid.top(y); i < grid.top(y + 1); ++i) {
          const Index row = i + std::lround(shift.y * side);
          if (row < 0 || row >= frame.rows) continue;
          grid.read_row(frame, row, line.data());
          mix_row(basis_, light, i, change);
          const auto pixels = line.segment(start + across, count);
          auto step = change.segment(start, count);
          step = steps.segment(start, count) * (pixels - step);
          if (std::isnan(step.sum())) {
            // A missing pixel changes nothing, and one that is seen at last is taken as it is.
            step = step.isNaN().select(0.0F, step);
            for (Index j = 0; j < light.size(); ++j) {
              auto known = basis_[j].row(i).segment(start, count);
              known = known.isNaN().select(light[j] / std::max(weight, kTiny) * pixels, known);
            }
          }
          for (Index j = 0; j < light.size(); ++j) {
            basis_[j].row(i).segment(start, count) += light[j] * step;
          }
        }
      }
    }
  });
}

void Picture::write(const Grid& grid, const Scene& scene, const Detection& found,
                    void* pixels) const {
  const std::vector<Image>& basis = basis_.empty() ? scene.basis : basis_;
  const auto side = static_cast<float>(grid.side);
  const Index width = basis.front().width();
  in_bands(grid.shape.rows, 2 * width, [&](Range band) {
    Floats mixed(width);
    Floats moved(width);
    Floats cell_gains(found.cells.width());
    Floats gains(width);
    for (Index y = band.begin; y < band.end; ++y) {
      if (grid.side == 1) {
        found.residuals.gain.row(y, gains);
      } else if (y == band.begin || y % grid.side == 0) {
        found.residuals.gain.row(clamped(y / grid.side, grid.rows), cell_gains);
        enlarge_row(grid, cell_gains.data(), grid.shape.channels, gains.data());
      }
      if (scene.shake) {
        mixed.setZero();
        for (Index j = 0; j < found.light.size(); ++j) {
          shifted_row(basis[j], y, {-found.shift.x * side, -found.shift.y * side}, moved.data());
          mixed += found.light[j] * moved;
        }
      } else {
        mix_row(basis, found.light, y, mixed);
      }
      mixed *= gains;
      grid.write_row(mixed.data(), y, pixels);
    }
  });
}

}  // namespace lrcore::detail
