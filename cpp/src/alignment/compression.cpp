// Gradient-domain compression of an image.
#include <cmath>

#include "linalg/common.hpp"
#include "lrcore/internal/alignment.hpp"

namespace lrcore::internal {

void compressed_laplacian(ConstView image, const bool* usable, float* out) {
  detail::require(image.rows > 1 && image.col_stride == 1 && image.row_stride == image.cols,
                  "the image needs two or more contiguous rows");
  const Index cols = image.cols, size = image.rows * cols;
  const auto flags = Eigen::Array<unsigned char, Eigen::Dynamic, 1>::Map(
      reinterpret_cast<const unsigned char*>(usable), size);
  // The differences with the pixel to the left and with the one above, at a scale that suits float.
  Eigen::ArrayXf left = Eigen::ArrayXf::Zero(size + 1), up = Eigen::ArrayXf::Zero(size + cols);
  double largest = 0;
#pragma omp simd reduction(max : largest)
  for (Index i = 0; i < size; ++i) {
    const double magnitude = flags.data()[i] * std::abs(image.data[i]);
    largest = magnitude > largest ? magnitude : largest;
  }
  const double scale = std::isnormal(largest) ? 1 / largest : 0;
  const auto subtract = [&](Index step, float* to) {
#pragma omp simd
    for (Index i = step; i < size; ++i) {
      const double weight = scale * (flags.data()[i] & flags.data()[i - step]);
      to[i] = static_cast<float>(weight * (image.data[i] - image.data[i - step]));
    }
  };
  subtract(1, left.data());
  subtract(cols, up.data());
  for (Index i = 0; i < size; i += cols) left[i] = 0;

  auto slope = Eigen::ArrayXf::Map(out, size);
  slope = (left.head(size).square() + left.tail(size).square() + up.head(size).square() +
           up.tail(size).square())
              .sqrt();
  const double total = slope.cast<double>().sum();
  if (total == 0) return;
  // ε is well below the mean slope, so that the picture's own edges are capped too. Gentler slopes
  // stay in proportion, or else a blank part's noise would count as much as they.
  slope += static_cast<float>(0.3 * total / static_cast<double>(flags.cast<Index>().sum()));
  left.segment(1, size - 1) /= slope.head(size - 1) + slope.tail(size - 1);
  up.segment(cols, size - cols) /= slope.head(size - cols) + slope.tail(size - cols);
  Eigen::ArrayXf::Map(out, size) =
      left.head(size) - left.tail(size) + up.head(size) - up.tail(size);
}

}  // namespace lrcore::internal
