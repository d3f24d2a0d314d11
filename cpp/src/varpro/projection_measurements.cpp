// Variable projection through a linear operator, matrix-free.
#include "data/measurement_operator.hpp"
#include "linalg/products.hpp"
#include "varpro/projection.hpp"

namespace lrcore::detail {
namespace {

constexpr int kMostSteps = 300;

class MeasurementProjection final : public Projection {
 public:
  explicit MeasurementProjection(const Measurements& data)
      : operator_(data), curvature_(mean_curvature(data)) {
    require(curvature_ > 0, "the operator measures nothing");
    short_side = data.rows;
    long_side = data.cols;
  }

  double eliminate(const Mat& b, const Vec& ridge, Mat& c) override {
    const auto pull = [&](const Vec& y) { return product(operator_.adjoint(1, y), b); };
    const auto apply = [&](const Mat& x) -> Mat {
      return pull(operator_.forward(1, x, b)) + x * ridge.asDiagonal();
    };
    const Vec scaling = diagonal(b, ridge).cwiseInverse();
    const auto precondition = [&](const Mat& x) -> Mat { return x * scaling.asDiagonal(); };
    const Mat rhs = pull(residuals(b, c)) - c * ridge.asDiagonal();
    c += conjugate_gradients(apply, precondition, rhs, 1e-4, kMostSteps);
    return operator_.weights().dot(residuals(b, c).cwiseAbs2());
  }

  double linearise(const Mat& b, const Vec& ridge, const VarProOptions& /*options*/,
                   Mat& c) override {
    const double squares = eliminate(b, ridge, c);
    b_ = b;
    c_ = c;
    ridge_ = ridge;
    return squares;
  }

  // Gauss-Newton in B and C together, with only B damped: its Schur complement is Ruhe-Wedin 2.
  std::optional<Mat> step(double damping) override {
    const Index m = short_side;
    const Index n = long_side;
    const Vec damped = ridge_.array() + damping * diagonal(c_, ridge_).mean();
    const auto pull = [&](const Vec& y, const In& top, const Vec& top_ridge, const In& bottom) {
      const Mat g = operator_.adjoint(0, y);
      Mat result(m + n, ridge_.size());
      result.topRows(m) = product(g, c_) + top * top_ridge.asDiagonal();
      result.bottomRows(n) = inner(g, b_) + bottom * ridge_.asDiagonal();
      return result;
    };
    const auto apply = [&](const Mat& x) {
      const Vec y = operator_.forward(0, beside(x.topRows(m), b_), beside(c_, x.bottomRows(n)));
      return pull(y, x.topRows(m), damped, x.bottomRows(n));
    };
    const auto precondition = [&](Mat x) {
      x.topRows(m) = x.topRows(m) * diagonal(c_, damped).cwiseInverse().asDiagonal();
      x.bottomRows(n) = x.bottomRows(n) * diagonal(b_, ridge_).cwiseInverse().asDiagonal();
      return x;
    };
    const Mat rhs = pull(residuals(b_, c_), -b_, ridge_, -c_);
    return conjugate_gradients(apply, precondition, rhs, 1e-4, kMostSteps).topRows(m);
  }

 private:
  [[nodiscard]] Vec residuals(const Mat& b, const Mat& c) const {
    return operator_.values() - operator_.forward(0, b, c);
  }
  /// The mean curvature along each column of one factor, given the other.
  [[nodiscard]] Vec diagonal(const Mat& other, const Vec& ridge) const {
    return (curvature_ * other.colwise().squaredNorm().transpose() + ridge).cwiseMax(1e-280);
  }

  MeasurementOperator operator_;
  double curvature_;
  Mat b_;
  Mat c_;
  Vec ridge_;
};

}  // namespace

std::unique_ptr<Projection> projection_for(const Measurements& data) {
  return std::make_unique<MeasurementProjection>(data);
}

}  // namespace lrcore::detail
