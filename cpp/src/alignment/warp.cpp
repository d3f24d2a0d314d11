// Resampling under an affine map.
#include <algorithm>
#include <cmath>
#include <limits>

#include "linalg/common.hpp"
#include "linalg/parallel.hpp"
#include "lrcore/internal/alignment.hpp"

namespace lrcore::internal {
using namespace detail;
namespace {

template <class T>
using Taps = Eigen::Array<T, 4, 1>;

/// The cubic B-spline's weights on the knots -1, 0, 1 and 2, for t in [0, 1].
template <class T>
EIGEN_ALWAYS_INLINE Taps<T> spline_weights(T t) {
  const Taps<T> six_times =
      ((Taps<T>(-1, 3, -3, 1) * t + Taps<T>(3, -6, 3, 0)) * t + Taps<T>(-3, 0, 3, 0)) * t +
      Taps<T>(1, 4, 1, 0);
  return six_times * (T{1} / 6);
}

Index mirrored(Index i, Index size) { return size - 1 - std::abs(size - 1 - std::abs(i)); }

template <class T>
EIGEN_ALWAYS_INLINE T spline_at(MatrixView<const T> spline, double x, double y) {
  const auto col = static_cast<Index>(x), row = static_cast<Index>(y);
  const Taps<T> down = spline_weights(static_cast<T>(y - static_cast<double>(row)));
  Taps<T> sums = Taps<T>::Zero();
  if (col > 0 && row > 0 && col + 2 < spline.cols && row + 2 < spline.rows) {
    const T* corner = spline.data + (row - 1) * spline.cols + col - 1;
    for (int i = 0; i < 4; ++i) sums += down[i] * Taps<T>::Map(corner + i * spline.cols);
  } else {
    for (int i = 0; i < 4; ++i) {
      for (int j = 0; j < 4; ++j) {
        sums[j] += down[i] *
                   spline(mirrored(row - 1 + i, spline.rows), mirrored(col - 1 + j, spline.cols));
      }
    }
  }
  return (sums * spline_weights(static_cast<T>(x - static_cast<double>(col)))).sum();
}

/// Turns each row into the coefficients of its interpolating spline, by Unser's recursive filter.
template <class T>
void prefilter_rows(MatrixOf<T>& x) {
  const T pole = std::sqrt(T{3}) - 2;
  const Index last = x.cols() - 1;
  // The causal filter starts from the mirrored signal, until the powers, which lose nearly two
  // bits at each step, fall below rounding.
  Eigen::Matrix<T, Eigen::Dynamic, 1> start = x.col(0);
  T power = pole;
  for (Index k = 1; k <= std::numeric_limits<T>::digits / 2 + 2; ++k) {
    start += power * x.col(mirrored(k % (2 * last), x.cols()));
    power *= pole;
  }
  x.col(0) = 6 * start;
  for (Index k = 1; k <= last; ++k) x.col(k) = 6 * x.col(k) + pole * x.col(k - 1);
  x.col(last) = pole / (pole * pole - 1) * (x.col(last) + pole * x.col(last - 1));
  for (Index k = last - 1; k >= 0; --k) x.col(k) = pole * (x.col(k + 1) - x.col(k));
}

/// The coefficients, in the image's C order.
template <class T>
MatrixOf<T> interpolating_spline(MatrixView<const T> image) {
  MatrixOf<T> spline = MatrixOf<T>::Map(image.data, image.cols, image.rows);
  prefilter_rows(spline);
  // Along the contiguous axis, a few transposed lines at a time keep the filter vectorised.
  constexpr Index kLines = 32;
  MatrixOf<T> lines;
  for (Index first = 0; first < image.rows; first += kLines) {
    auto block = spline.middleCols(first, std::min(kLines, image.rows - first));
    lines = block.transpose();
    prefilter_rows(lines);
    block = lines.transpose();
  }
  return spline;
}

template <class T>
void warp_rows(MatrixView<const T> image, const AffineMap& map, Resampling resampling,
               MatrixView<T> out) {
  require(
      image.rows > 2 && image.cols > 2 && image.col_stride == 1 && image.row_stride == image.cols,
      "a spline needs three or more contiguous rows and columns");
  require(Eigen::Array<double, 6, 1>::Map(map.data()).allFinite(), "the map must be finite");
  const bool interpolate = resampling == Resampling::kInterpolate;
  const MatrixOf<T> coefficients = interpolate ? interpolating_spline(image) : MatrixOf<T>();
  const auto spline = interpolate ? row_major(coefficients.data(), image.rows, image.cols) : image;
  const auto right = static_cast<double>(spline.cols - 1);
  const auto bottom = static_cast<double>(spline.rows - 1);
  const int parts = parts_for(32 * static_cast<double>(out.rows * out.cols));
  run_parts(parts, [&](int part) {
    const Range own = share(out.rows, part, parts);
    for (Index row = own.begin; row < own.end; ++row) {
      for (Index col = 0; col < out.cols; ++col) {
        const auto u = static_cast<double>(col), v = static_cast<double>(row);
        const double x = map[0] * u + map[1] * v + map[2], y = map[3] * u + map[4] * v + map[5];
        const double near_x = std::min(right, std::max(0.0, x));
        const double near_y = std::min(bottom, std::max(0.0, y));
        out(row, col) = interpolate || (near_x == x && near_y == y)
                            ? spline_at(spline, near_x, near_y)
                            : std::numeric_limits<T>::quiet_NaN();
      }
    }
  });
}

}  // namespace

void warp(MatrixView<const float> image, const AffineMap& map, Resampling resampling,
          MatrixView<float> out) {
  warp_rows(image, map, resampling, out);
}

void warp(MatrixView<const double> image, const AffineMap& map, Resampling resampling,
          MatrixView<double> out) {
  warp_rows(image, map, resampling, out);
}

}  // namespace lrcore::internal
