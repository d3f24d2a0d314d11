#include "data/measurement_operator.hpp"

#include "data/maps.hpp"
#include "linalg/products.hpp"
#include "lrcore/lanczos.hpp"

namespace lrcore {
namespace detail {
namespace {

class LeftMultiplication final : public LinearMap {
 public:
  LeftMultiplication(const LinearMap& a, Index cols)
      : LinearMap(a.rows() * cols, a.cols() * cols), a_(a), inner_cols_(cols) {}

  void apply(bool transposed, const double* x, Index width, double* out) const override {
    const Index from = transposed ? a_.rows() : a_.cols();
    const Index to = transposed ? a_.cols() : a_.rows();
    for (Index j = 0; j < width; ++j) {
      const Eigen::Map<const Mat> input(x + j * from * inner_cols_, inner_cols_, from);
      Eigen::Map<Mat>(out + j * to * inner_cols_, inner_cols_, to) =
          applied(a_, input.transpose(), transposed).transpose();
    }
  }

 private:
  const LinearMap& a_;
  Index inner_cols_;
};

}  // namespace

MeasurementOperator::MeasurementOperator(Measurements data) : data_(std::move(data)) {
  require(data_.map != nullptr && data_.rows > 0 && data_.cols > 0 &&
              data_.map->cols() == data_.rows * data_.cols,
          "the operator needs one column for each entry of X");
  require(values().size() == data_.map->rows() && weights().size() == data_.map->rows(),
          "the operator needs one value and one weight for each of its rows");
  require(values().allFinite() && weights().allFinite() && (weights().array() >= 0).all(),
          "values and weights must be finite, and weights zero or more");
}

Vec MeasurementOperator::forward(int side, const In& left, const In& right) const {
  // Row by row is the transpose's column by column.
  Mat flat = side == 0 ? product(right, left.transpose()) : product(left, right.transpose());
  flat.resize(flat.size(), 1);
  return applied(*data_.map, flat);
}

Mat MeasurementOperator::adjoint(int side, const Vec& y) const {
  Mat flat = applied(*data_.map, weights().cwiseProduct(y), true);
  flat.resize(data_.cols, data_.rows);
  if (side == 0) return flat.transpose();
  return flat;
}

std::unique_ptr<LinearMap> owning_map(Mat matrix) {
  const auto owned = std::make_shared<const Mat>(std::move(matrix));
  return function_map(owned->rows(), owned->cols(), [owned](bool transposed, const In& x) {
    return transposed ? inner(*owned, x) : product(*owned, x);
  });
}

}  // namespace detail

using namespace detail;

std::unique_ptr<LinearMap> left_multiplication(const LinearMap& a, Index cols) {
  require(cols > 0, "X needs one column or more");
  return std::make_unique<LeftMultiplication>(a, cols);
}

Matrix measure_components(const Measurements& data, const Factors& factors) {
  const MeasurementOperator measuring(data);
  const Svd svd = imported(factors, data.rows, data.cols);
  Mat result(data.map->rows(), svd.rank());
  for (Index k = 0; k < svd.rank(); ++k) {
    result.col(k) = svd.s[k] * measuring.forward(0, svd.U.col(k), svd.V.col(k));
  }
  return exported(result);
}

double mean_curvature(const Measurements& data, std::uint64_t seed) {
  const MeasurementOperator measuring(data);
  Rng rng(seed);
  const Mat probes = random_matrix(data.map->cols(), 4, rng);
  return (measuring.weights().cwiseSqrt().asDiagonal() * applied(*data.map, probes)).squaredNorm() /
         probes.squaredNorm();
}

double largest_curvature(const Measurements& data, std::uint64_t seed) {
  const Vec roots = MeasurementOperator(data).weights().cwiseSqrt();
  const auto weighted =
      function_map(roots.size(), data.map->cols(), [&](bool transposed, const In& x) -> Mat {
        if (transposed) return applied(*data.map, roots.asDiagonal() * x, true);
        return roots.asDiagonal() * applied(*data.map, x);
      });
  LanczosSvd lanczos(*weighted, {1, 2, seed});
  double residual = 1;
  for (int step = 0; step < 100 && residual > 0.02; ++step) residual = lanczos.step();
  // The Ritz value is a lower bound, and the residual says how far off it can be.
  return std::pow(lanczos.result().s[0] * (1 + residual), 2);
}

}  // namespace lrcore
