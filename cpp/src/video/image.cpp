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
  Image out(image.rows, image.cols, image.channels);
  const Index width = image.width();
  const Index margin = radius * image.channels;
  Floats padded = Floats::Zero(width + 2 * margin);
  const auto sum_across = [&](auto&& sums) {
    sums = padded.head(width);
    for (Index x = 1; x <= 2 * radius; ++x) sums += padded.segment(x * image.channels, width);
  };
  Floats counts(width);
  padded.segment(margin, width).setOnes();
  sum_across(counts);
  for (Index y = 0; y < image.rows; ++y) {
    const Range near{clamped(y - radius, image.rows), clamped(y + radius, image.rows) + 1};
    padded.segment(margin, width) = image.row(near.begin);
    for (Index i = near.begin + 1; i < near.end; ++i) padded.segment(margin, width) += image.row(i);
    sum_across(out.row(y));
    out.row(y) /= counts * static_cast<float>(near.size());
  }
  return out;
}

void largest_channel(const float* values, Index cols, Index channels, float* out) {
  if (channels == 1) {
    for (Index x = 0; x < cols; ++x) out[x] = std::abs(values[x]);
    return;
  }
  for (Index x = 0; x < cols; ++x) {
    const float first = std::abs(values[3 * x]);
    const float second = std::abs(values[3 * x + 1]);
    const float third = std::abs(values[3 * x + 2]);
    const float larger = first > second ? first : second;
    out[x] = larger > third ? larger : third;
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
  if (values.size() == 0) return 0;
  // An odd stride does not keep to a few columns of an image with an even width.
  const Index stride = values.size() / kEnough / 2 * 2 + 1;
  Floats kept = values(Eigen::seq(0, values.size() - 1, stride));
  float* place = kept.data() + std::lround(share * static_cast<double>(kept.size() - 1));
  std::nth_element(kept.data(), place, kept.data() + kept.size());
  return *place;
}

}  // namespace lrcore::detail
