#include "video/image.hpp"

#include <cmath>

namespace lrcore::detail {

void shifted_row(const Image& image, Index y, Shift shift, float* out) {
  const auto across = static_cast<Index>(std::floor(shift.x));
  const auto down = static_cast<Index>(std::floor(shift.y));
  const float right = shift.x - static_cast<float>(across);
  const float below = shift.y - static_cast<float>(down);
  const float* top = image.at(clamped(y + down, image.rows));
  const float* bottom = image.at(clamped(y + down + 1, image.rows));
  const auto blend = [=](Index left, Index next) {
    const float upper = top[left] + right * (top[next] - top[left]);
    const float lower = bottom[left] + right * (bottom[next] - bottom[left]);
    return upper + below * (lower - upper);
  };
  const Index cols = image.cols;
  const Index channels = image.channels;
  const Index begin = std::clamp<Index>(-across, 0, cols);
  const Index end = std::clamp<Index>(cols - across - 1, begin, cols);
  for (Index i = begin * channels; i < end * channels; ++i) {
    out[i] = blend(i + across * channels, i + (across + 1) * channels);
  }
  for (const Range edge : {Range{0, begin}, Range{end, cols}}) {
    for (Index x = edge.begin; x < edge.end; ++x) {
      const Index from = clamped(x + across, cols) * channels;
      for (Index c = 0; c < channels; ++c) out[x * channels + c] = blend(from + c, from + c);
    }
  }
}

void shift_image(const Image& image, Shift shift, Image& out) {
  in_bands(image.rows, 4 * image.width(), [&](Range band) {
    for (Index y = band.begin; y < band.end; ++y) shifted_row(image, y, shift, out.at(y));
  });
}

Image box_mean(const Image& image, Index radius) {
  // With blank margins around it, the picture is shifted as one long row.
  const Index width = image.width();
  const Index margin = radius * image.channels;
  const Index pitch = width + margin;
  const Index size = image.rows * pitch;
  Floats padded = Floats::Zero(size + 2 * radius * pitch + 2 * margin);
  Eigen::ArrayXXf::Map(padded.data() + radius * pitch + margin, pitch, image.rows).topRows(width) =
      Eigen::ArrayXXf::Map(image.values.data(), width, image.rows);
  Floats tall = padded.head(size + 2 * margin);
  for (Index y = 1; y <= 2 * radius; y += 2) {
    tall += padded.segment(y * pitch, tall.size()) + padded.segment((y + 1) * pitch, tall.size());
  }
  auto sums = padded.head(size);
  sums = tall.head(size);
  for (Index x = 1; x <= 2 * radius; x += 2) {
    sums += tall.segment(x * image.channels, size) + tall.segment((x + 1) * image.channels, size);
  }
  const auto share_of = [&](Index at, Index count) {
    return 1 / static_cast<float>(clamped(at + radius, count) - clamped(at - radius, count) + 1);
  };
  Floats shares(width);
  for (Index x = 0; x < image.cols; ++x) {
    shares.segment(x * image.channels, image.channels) = share_of(x, image.cols);
  }
  Image out(image.rows, image.cols, image.channels);
  for (Index y = 0; y < image.rows; ++y) {
    out.row(y) = sums.segment(y * pitch, width) * shares * share_of(y, image.rows);
  }
  return out;
}

Image shrunk(const Image& image, Index side) {
  Image out(ceil_div(image.rows, side), ceil_div(image.cols, side), image.channels);
  Floats sums(image.width());
  for (Index y = 0; y < out.rows; ++y) {
    const Index height = std::min(side, image.rows - y * side);
    sums = image.row(y * side);
    for (Index i = 1; i < height; ++i) sums += image.row(y * side + i);
    for (Index x = 0; x < out.cols; ++x) {
      const Index width = std::min(side, image.cols - x * side);
      for (Index c = 0; c < out.channels; ++c) {
        float sum = 0;
        for (Index i = 0; i < width; ++i) sum += sums[(x * side + i) * out.channels + c];
        out.at(y)[x * out.channels + c] = sum / static_cast<float>(width * height);
      }
    }
  }
  return out;
}

Image box_max(const Image& image, Index radius) {
  Image tall = image;
  const Index size = image.values.size();
  for (Index y = 1; y <= std::min(radius, image.rows - 1); ++y) {
    const Index count = size - y * image.width();
    tall.values.head(count) = tall.values.head(count).cwiseMax(image.values.tail(count));
    tall.values.tail(count) = tall.values.tail(count).cwiseMax(image.values.head(count));
  }
  Image out = tall;
  const auto from = Eigen::ArrayXXf::Map(tall.values.data(), image.width(), image.rows);
  auto to = Eigen::ArrayXXf::Map(out.values.data(), image.width(), image.rows);
  for (Index x = 1; x <= std::min(radius, image.cols - 1); ++x) {
    const Index count = image.width() - x * image.channels;
    to.topRows(count) = to.topRows(count).max(from.bottomRows(count));
    to.bottomRows(count) = to.bottomRows(count).max(from.topRows(count));
  }
  return out;
}

void spread_tiles(const Image& tiles, Index y, Index channel, Index times, float* out) {
  const float* values = tiles.at(y) + channel;
  // A fixed length is one store. Each tile overwrites the surplus of the one before.
  for (Index x = 0; x < tiles.cols; ++x) {
    std::fill_n(out + x * times, kTile, values[x * tiles.channels]);
  }
}

void repeat_each(const float* values, Index count, Index times, float* out) {
  if (times == 3) {
    for (Index i = 0; i < count; ++i) out[3 * i] = out[3 * i + 1] = out[3 * i + 2] = values[i];
    return;
  }
  for (Index i = 0; i < count; ++i) std::fill_n(out + i * times, times, values[i]);
}

float sampled_quantile(const Eigen::Ref<const Floats>& values, double share) {
  constexpr Index kEnough = 2048;
  // An odd stride does not keep to a few columns of an image with an even width.
  const Index stride = values.size() / kEnough / 2 * 2 + 1;
  std::vector<float> kept;
  kept.reserve(values.size() / stride + 1);
  for (Index i = 0; i < values.size(); i += stride) {
    if (!std::isnan(values[i])) kept.push_back(values[i]);
  }
  if (kept.empty()) return 0;
  const auto place = kept.begin() + std::lround(share * static_cast<double>(kept.size() - 1));
  std::nth_element(kept.begin(), place, kept.end());
  return *place;
}

void Smallest::add(const Eigen::Ref<const Floats>& next) {
  for (Index j = kept_.cols() - 1; j > 0; --j) {
    kept_.col(j) = kept_.col(j).min(kept_.col(j - 1).max(next));
  }
  kept_.col(0) = kept_.col(0).min(next);
}

}  // namespace lrcore::detail
