// The part of variable projection that depends on the kind of data.
#pragma once

#include <memory>
#include <optional>

#include "linalg/common.hpp"
#include "lrcore/varpro.hpp"

namespace lrcore::detail {

class Projection {
 public:
  Projection() = default;
  Projection(const Projection&) = delete;
  Projection& operator=(const Projection&) = delete;
  virtual ~Projection() = default;

  /// Solves for C, from the guess that it holds, and returns the data term.
  virtual double eliminate(const Mat& b, const Vec& ridge, Mat& c) = 0;
  /// The same, and prepares step().
  virtual double linearise(const Mat& b, const Vec& ridge, const VarProOptions& options,
                           Mat& c) = 0;
  /// The change of B, with `damping` relative to the mean curvature. Nothing if it is too little.
  virtual std::optional<Mat> step(double damping) = 0;

  Index short_side = 0;
  Index long_side = 0;
  bool transposed = false;  ///< B belongs to the caller's columns.
};

std::unique_ptr<Projection> projection_for(const Measurements& data);

/// Solves A x = rhs by preconditioned conjugate gradients, until the squared residual has fallen
/// to `fall` of itself.
template <class Apply, class Precondition>
Mat conjugate_gradients(const Apply& apply, const Precondition& precondition, Mat rhs, double fall,
                        int most_steps) {
  Mat x = Mat::Zero(rhs.rows(), rhs.cols());
  Mat direction = precondition(rhs);
  double norm = rhs.cwiseProduct(direction).sum();
  const double enough = fall * norm;
  for (int step = 0; step < most_steps && norm > enough; ++step) {
    const Mat image = apply(direction);
    const double curvature = direction.cwiseProduct(image).sum();
    if (!(curvature > 0)) break;
    x += (norm / curvature) * direction;
    rhs -= (norm / curvature) * image;
    const Mat scaled = precondition(rhs);
    const double next = rhs.cwiseProduct(scaled).sum();
    direction = scaled + (next / norm) * direction;
    norm = next;
  }
  return x;
}

}  // namespace lrcore::detail
