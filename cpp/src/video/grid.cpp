#include "video/grid.hpp"

#include <array>
#include <cmath>
#include <limits>
#include <string>

namespace lrcore::detail {
namespace {

Index cell_side(const FrameView& frame, Index min_size) {
  // The least count of cells on the shorter side. It resolves an object a hundredth as high.
  constexpr Index kShorterSide = 240;
  Index side = std::min(frame.rows, frame.cols) / kShorterSide;
  if (min_size > 0) side = std::min(side, static_cast<Index>(std::sqrt(min_size) / 2));
  return std::max<Index>(side, 1);
}

std::string described(const FrameView& frame) {
  constexpr std::array kNames{"uint8", "uint16", "float32", "float64"};
  return std::to_string(frame.cols) + "×" + std::to_string(frame.rows) +
         (frame.channels == 1 ? " grey " : " colour ") +
         kNames.at(static_cast<std::size_t>(frame.type));
}

template <class T>
const T* row_of(const FrameView& frame, Index y) {
  return reinterpret_cast<const T*>(static_cast<const char*>(frame.data) + y * frame.row_bytes);
}

/// Floats suffice for all but doubles, whose unit may lie beyond their range.
template <class T>
using Wide = std::conditional_t<std::is_same_v<T, double>, double, float>;

void refuse_infinity(bool infinite) {
  require(!infinite, "the frame holds infinity; a pixel must be finite, or NaN if it is missing");
}

}  // namespace

Grid::Grid(const FrameView& first, Index min_size)
    : shape(first),
      side(cell_side(first, min_size)),
      rows(first.rows / side),
      cols(first.cols / side) {
  check(first);
  shape.data = nullptr;
}

void Grid::check(const FrameView& frame) const {
  require(frame.data != nullptr && frame.rows > 0 && frame.cols > 0, "the frame is empty");
  require(frame.channels == 1 || frame.channels == 3, "a frame must have 1 or 3 channels");
  if (frame.type != shape.type || frame.rows != shape.rows || frame.cols != shape.cols ||
      frame.channels != shape.channels) {
    throw std::invalid_argument("the frame is " + described(frame) + ", but the first was " +
                                described(shape) + "; frames must keep one size and type");
  }
  require(std::abs(frame.row_bytes) >= frame.cols * pixel_bytes(),
          "row_bytes is less than a row's pixels take");
}

void Grid::calibrate(const FrameView& frame) {
  if (calibrated_) return;
  double peak = 0;
  with_pixel_type(shape.type, [&](auto zero) {
    for (Index y = 0; y < frame.rows; ++y) {
      const auto* row = row_of<decltype(zero)>(frame, y);
      for (Index i = 0; i < frame.cols * frame.channels; ++i) {
        const double size = std::abs(static_cast<double>(row[i]));
        refuse_infinity(std::isinf(size));
        if (size > peak) peak = size;
      }
    }
    // A power of two changes no digit. Its inverse must be finite too.
    calibrated_ = peak >= std::numeric_limits<Wide<decltype(zero)>>::min();
  });
  if (calibrated_) unit_ = std::ldexp(1.0, std::ilogb(peak));
}

void Grid::read_row(const FrameView& frame, Index y, float* out) const {
  with_pixel_type(shape.type, [&](auto zero) {
    using T = decltype(zero);
    const T* row = row_of<T>(frame, y);
    const auto scale = static_cast<Wide<T>>(1 / unit_);
    const Index width = shape.cols * shape.channels;
    for (Index i = 0; i < width; ++i) out[i] = static_cast<float>(row[i] * scale);
  });
}

void Grid::write_row(const float* values, Index y, void* frame) const {
  with_pixel_type(shape.type, [&](auto zero) {
    using T = decltype(zero);
    const Index width = shape.cols * shape.channels;
    T* row = static_cast<T*>(frame) + y * width;
    const auto unit = static_cast<Wide<T>>(unit_);
    const float* from = values;
    for (Index i = 0; i < width; ++i) {
      if constexpr (std::is_integral_v<T>) {
        constexpr float kWhite = std::numeric_limits<T>::max();
        const float raised = from[i] * unit + 0.5F;
        const float positive = raised > 0 ? raised : 0;
        row[i] = static_cast<T>(static_cast<int>(positive < kWhite ? positive : kWhite));
      } else {
        row[i] = from[i] * unit;
      }
    }
  });
}

void Grid::reduce(const FrameView& frame, Image& cells) const {
  const Index channels = shape.channels;
  const Index width = shape.cols * channels;
  const bool floating = shape.type == PixelType::kFloat || shape.type == PixelType::kDouble;
  in_bands(rows, 2 * side * width, [&](Range band) {
    Floats sums(width);
    Floats line(width);
    for (Index y = band.begin; y < band.end; ++y) {
      float* out = cells.at(y);
      read_row(frame, top(y), side == 1 ? out : sums.data());
      for (Index i = top(y) + 1; i < top(y + 1); ++i) {
        read_row(frame, i, line.data());
        sums += line;
      }
      if (side > 1) average_across(sums, top(y + 1) - top(y), line, out);
      if (floating && !std::isfinite(cells.row(y).sum())) reduce_with_gaps(frame, y, out);
    }
  });
}

void Grid::reduce_with_gaps(const FrameView& frame, Index y, float* out) const {
  Floats line(shape.cols * shape.channels);
  Floats sums = Floats::Zero(line.size());
  Floats counts = sums;
  for (Index i = top(y); i < top(y + 1); ++i) {
    read_row(frame, i, line.data());
    refuse_infinity(line.isInf().any());
    sums += line.isNaN().select(0.0F, line);
    counts += 1 - line.isNaN().cast<float>();
  }
  Floats seen(cols * shape.channels);
  average_across(counts, 1, line, seen.data());
  average_across(sums, 1, line, out);
  Floats::Map(out, seen.size()) /= seen;
}

void Grid::average_across(const Floats& sums, Index height, Floats& work, float* out) const {
  const Index channels = shape.channels;
  // Summing at every pixel, though only one in `side` is wanted, is faster: it vectorises.
  const Index starts = sums.size() - (side - 1) * channels;
  work.head(starts) = sums.head(starts);
  for (Index i = 1; i < side; ++i) work.head(starts) += sums.segment(i * channels, starts);
  const float weight = 1 / static_cast<float>(side * height);
  for (Index c = 0; c < channels; ++c) {
    for (Index x = 0; x < cols; ++x) out[x * channels + c] = weight * work[x * side * channels + c];
    const Index last = shape.cols - left(cols - 1);
    const auto leftover = sums(Eigen::seqN(left(cols - 1) * channels + c, last, channels));
    out[(cols - 1) * channels + c] = leftover.sum() / static_cast<float>(last * height);
  }
}

float Grid::white() const {
  float largest = std::numeric_limits<float>::max();
  with_pixel_type(shape.type, [&](auto zero) {
    using T = decltype(zero);
    if (std::is_integral_v<T>) largest = static_cast<float>(std::numeric_limits<T>::max() / unit_);
  });
  return largest;
}

Index Grid::pixel_bytes() const {
  Index bytes = 0;
  with_pixel_type(shape.type, [&](auto zero) { bytes = sizeof(zero); });
  return bytes * shape.channels;
}

}  // namespace lrcore::detail
