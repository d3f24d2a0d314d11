// The inner loop of batch alignment: inexact ALM on the linearised warps.
#include <cmath>
#include <limits>

#include "linalg/dense_solvers.hpp"
#include "linalg/products.hpp"
#include "lrcore/internal/alignment.hpp"

namespace lrcore::internal {
using namespace detail;
namespace {

/// The derivatives of one image along the motions, and the inverse of their Gram matrix.
struct Jacobian {
  MatrixOf<float> columns;
  Mat inverse_gram;
};

/// Writes the image at unit length, with NaN wherever it has no central differences.
Jacobian linearised(const float* image, Index rows, Index cols,
                    const std::vector<AffineMap>& motions, float* unit) {
  const Index size = rows * cols;
  const auto count = static_cast<Index>(motions.size());
  Eigen::ArrayXf values = Eigen::ArrayXf::Zero(size), right = values, down = values;
  std::fill_n(unit, size, std::numeric_limits<float>::quiet_NaN());
  for (Index row = 1; row + 1 < rows; ++row) {
    for (Index i = row * cols + 1; i + 1 < (row + 1) * cols; ++i) {
      const float dx = image[i + 1] - image[i - 1], dy = image[i + cols] - image[i - cols];
      if (std::isnan(image[i] + dx + dy)) continue;
      unit[i] = values[i] = image[i];
      right[i] = dx / 2;
      down[i] = dy / 2;
    }
  }
  const float length = values.matrix().norm(), scale = length > 0 ? 1 / length : 0;
  Eigen::ArrayXf::Map(unit, size) *= scale;
  values *= scale;

  MatrixOf<float> columns(size, count);
  const Eigen::ArrayXf x = Eigen::ArrayXf::LinSpaced(cols, 0, static_cast<float>(cols - 1));
  for (Index k = 0; k < count; ++k) {
    const Eigen::Array<float, 6, 1> a =
        Eigen::Array<double, 6, 1>::Map(motions[k].data()).cast<float>() * scale;
    for (Index row = 0; row < rows; ++row) {
      const auto y = static_cast<float>(row);
      columns.col(k).segment(row * cols, cols) =
          right.segment(row * cols, cols) * (a[0] * x + (a[1] * y + a[2])) +
          down.segment(row * cols, cols) * (a[3] * x + (a[4] * y + a[5]));
    }
    // The derivative of D / ‖D‖ is perpendicular to D.
    columns.col(k) -= columns.col(k).dot(values.matrix()) * values.matrix();
  }
  // The ridge holds still what the image does not fix, such as a shift along stripes.
  Mat gram = inner_products<float>(columns, columns).cast<double>();
  gram.diagonal().array() += 2e-3 * gram.trace();
  const auto root = cholesky_pair(gram);
  return {std::move(columns),
          root ? Mat(root->inverse * root->inverse.transpose()) : Mat::Zero(count, count)};
}

}  // namespace

Matrix alignment_step(const float* stack, const StackShape& shape,
                      const std::vector<AffineMap>& motions, const TensorObjective& objective) {
  require(shape[3] == 1 && !motions.empty(), "alignment needs grey images, and a motion");
  const Index count = shape[0], size = shape[1] * shape[2];
  const int parts = parts_for(12 * static_cast<double>(count * size));
  const auto for_images = [&](const auto& task) {
    run_parts(parts, [&](int part) {
      const Range own = share(count, part, parts);
      for (Index image = own.begin; image < own.end; ++image) task(image);
    });
  };
  std::vector<Jacobian> jacobians(count);
  TensorAdm adm = [&] {
    std::vector<float> unit(count * size);
    for_images([&](Index i) {
      jacobians[i] = linearised(stack + i * size, shape[1], shape[2], motions, &unit[i * size]);
    });
    return TensorAdm(unit.data(), shape, objective);
  }();

  // The next linearisation corrects what a few iterations leave. A μ that grew faster would freeze
  // Δ before it had arrived.
  constexpr int kIterations = 6;
  constexpr double kGrowth = 1.2;
  Mat changes = Mat::Zero(count, static_cast<Index>(motions.size()));
  for (int iteration = 0; iteration < kIterations; ++iteration) {
    adm.step();
    for_images([&](Index i) {
      const Jacobian& j = jacobians[i];
      const Eigen::VectorXf gradient =
          j.columns.transpose() * Eigen::VectorXf::Map(&adm.clipped()[i * size], size);
      const Vec change = -j.inverse_gram * gradient.cast<double>();
      changes.row(i) += change.transpose();
      const Eigen::VectorXf moved = j.columns * Eigen::VectorXf(change.cast<float>());
      adm.add(i, moved.data());
    });
    adm.advance(kGrowth);
  }
  return exported(changes);
}

}  // namespace lrcore::internal
