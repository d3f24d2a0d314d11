#include "video/residuals.hpp"

#include <cmath>

namespace lrcore::detail {
namespace {

/// Of a strip that stands for a whole plane: it holds row y at y modulo this.
constexpr Index kStripRows = kTile + 2;

/// Replaces the background in `values` by the frame's difference from it.
void subtract_row(const float* __restrict frame, const float* __restrict gains, float white,
                  Index count, float* __restrict values) {
  for (Index i = 0; i < count; ++i) {
    const float lit = values[i] * gains[i];
    const float difference = frame[i] - (lit > white ? white : lit);
    values[i] = std::isnan(difference) ? 0 : difference;
  }
}

/// Interleaved channels into row y of the planes: their mean, and the outer two less that.
void split_colour(const float* values, Index count, Index y, std::vector<Image>& planes) {
  float* luma = planes[0].at(y);
  if (planes.size() == 1) {
    std::copy_n(values, count, luma);
    return;
  }
  float* first = planes[1].at(y);
  float* last = planes[2].at(y);
#pragma omp simd
  for (Index x = 0; x < count; ++x) {
    const float mean = (values[3 * x] + values[3 * x + 1] + values[3 * x + 2]) * (1.0F / 3);
    luma[x] = mean;
    first[x] = values[3 * x] - mean;
    last[x] = values[3 * x + 2] - mean;
  }
}

/// One row of tiles of the coarser planes, whose tiles have `side` samples, from 2×2 means.
void halve(const std::vector<Image>& finer, Index tile_row, Index side,
           std::vector<Image>& coarser) {
  for (std::size_t c = 0; c < finer.size(); ++c) {
    const Index count = coarser[c].cols;
    for (Index y = tile_row * side; y < (tile_row + 1) * side; ++y) {
      const float* top = finer[c].at(2 * y % finer[c].rows);
      const float* bottom = finer[c].at((2 * y + 1) % finer[c].rows);
      float* out = coarser[c].at(y);
#pragma omp simd
      for (Index x = 0; x < count; ++x) {
        out[x] = 0.25F * (top[2 * x] + top[2 * x + 1] + bottom[2 * x] + bottom[2 * x + 1]);
      }
    }
  }
}

/// From the sums down three rows, padded by one at each end. Adds the magnitudes to `totals`, and
/// raises `peaks` to them.
void window_means(const float* __restrict sums, const float* __restrict own, Index count,
                  float* __restrict means, float* __restrict totals, float* __restrict peaks) {
  // A mean is limited to this multiple of its central sample, or every object would grow by one.
  constexpr float kMostPerCentre = 3;
  for (Index x = 0; x < count; ++x) {
    const float mean = (sums[x] + sums[x + 1] + sums[x + 2]) * (1.0F / 9);
    const float limit = kMostPerCentre * std::abs(own[x]);
    const float size = std::abs(mean) < limit ? std::abs(mean) : limit;
    means[x] = std::copysign(size, mean);
    totals[x] += size;
    peaks[x] = size > peaks[x] ? size : peaks[x];
  }
}

}  // namespace

Residuals::Residuals(const Image& cells)
    : activity(tiles_of(cells, kScales * cells.channels)), peaks(tiles_of(cells, kScales)) {
  for (Index scale = 0; scale < kScales; ++scale) {
    const Index side = kTileSamples[scale];
    means[scale].assign(cells.channels, Image(peaks.rows * side, peaks.cols * side));
    if (scale > 0) samples_[scale] = means[scale];
  }
}

void Residuals::measure(const Image& cells, const std::vector<Image>& basis,
                        const Eigen::VectorXf& light, float white, float faintest) {
  gain.fit(cells, basis, light, white, faintest);
  in_bands(peaks.rows, 4 * kTile * cells.width(), [&](Range band) {
    // The finest samples stay in the cache: a row of tiles, and the rows on either side.
    Image strip(kStripRows, peaks.cols * kTile);
    strip.values.setZero();
    std::vector<Image> finest(cells.channels, strip);
    Eigen::ArrayXXf work(std::max(cells.width(), strip.cols + 2), 3);
    Index next = std::max<Index>(band.begin * kTile - 1, 0);
    for (Index y = band.begin; y < band.end; ++y) {
      for (; next <= (y + 1) * kTile; ++next) {
        const Index row = std::min(next, cells.rows - 1);
        auto values = work.col(0).head(cells.width());
        auto gains = work.col(1).head(cells.width());
        mix_row(basis, light, row, values);
        gain.row(row, gains);
        subtract_row(cells.at(row), gains.data(), white, cells.width(), values.data());
        split_colour(values.data(), cells.cols, next % kStripRows, finest);
      }
      smooth_tile_row(finest, 0, y, work);
      for (Index scale = 1; scale < kScales; ++scale) {
        halve(scale == 1 ? finest : samples_[scale - 1], y, kTileSamples[scale], samples_[scale]);
      }
    }
  });
  in_bands(peaks.rows, kTile * cells.width(), [&](Range band) {
    Eigen::ArrayXXf work(peaks.cols * kTile, 3);
    for (Index y = band.begin; y < band.end; ++y) {
      for (Index scale = 1; scale < kScales; ++scale)
        smooth_tile_row(samples_[scale], scale, y, work);
    }
  });
}

void Residuals::smooth_tile_row(const std::vector<Image>& samples, Index scale, Index y,
                                Eigen::ArrayXXf& work) {
  const Index side = kTileSamples[scale];
  const Index cols = side * peaks.cols;
  const auto components = static_cast<Index>(samples.size());
  auto sums = work.col(0);
  auto totals = work.col(1).head(cols);
  auto largest = work.col(2).head(cols);
  largest.setZero();
  for (Index c = 0; c < components; ++c) {
    const auto row_at = [&](Index row) {
      return samples[c].row(clamped(row, side * peaks.rows) % samples[c].rows);
    };
    totals.setZero();
    for (Index row = y * side; row < (y + 1) * side; ++row) {
      const auto own = row_at(row);
      sums.segment(1, cols) = row_at(row - 1) + own + row_at(row + 1);
      sums[0] = sums[1];
      sums[cols + 1] = sums[cols];
      window_means(sums.data(), own.data(), cols, means[scale][c].at(row), totals.data(),
                   largest.data());
    }
    for (Index half = side / 2; half > 0; half /= 2) {
      totals.head(cols - half) += totals.tail(cols - half);
    }
    activity.row(y)(Eigen::seqN(scale * components + c, peaks.cols, activity.channels)) =
        totals(Eigen::seqN(0, peaks.cols, side)) / static_cast<float>(side * side);
  }
  for (Index half = side / 2; half > 0; half /= 2) {
    largest.head(cols - half) = largest.head(cols - half).cwiseMax(largest.tail(cols - half));
  }
  peaks.row(y)(Eigen::seqN(scale, peaks.cols, kScales)) = largest(Eigen::seqN(0, peaks.cols, side));
}

}  // namespace lrcore::detail
