#include "linalg/basis.hpp"

#include "linalg/products.hpp"

namespace lrcore {
namespace detail {
namespace {

/// X · transform is orthonormal. The product is left to the caller, who may have more to fold in.
struct Whitening {
  Mat transform;
  Mat coefficients;
};

/// Cholesky QR of the columns scaled to unit length. It loses orthogonality as ‖R⁻¹‖², which is
/// returned as `loss`: infinite if the columns are dependent.
Whitening whitening(const In& x, double& loss, Vec& scales) {
  const Mat products = gram(x);
  const Vec norms = products.diagonal().cwiseSqrt();
  scales = (norms.array() > 0).select(norms.cwiseInverse(), 0.0);
  const auto pair = cholesky_pair(scales.asDiagonal() * products * scales.asDiagonal());
  loss = pair ? pair->inverse.squaredNorm() : INFINITY;
  if (!pair) return {};
  return {scales.asDiagonal() * pair->inverse, pair->root * norms.asDiagonal()};
}

bool is_harmless(double loss, Index width) {
  return loss < 16.0 + 4.0 * static_cast<double>(width);
}

Orthonormal finish(const In& x, Whitening first, double loss, const Vec& scales, double tolerance) {
  if (loss < std::min(1e12, 1 / (tolerance * tolerance))) {
    Mat basis = product(x, first.transform);
    if (is_harmless(loss, x.cols())) {
      return {std::move(basis), std::move(first.coefficients), std::move(first.transform)};
    }
    Vec unused;
    const Whitening second = whitening(basis, loss, unused);
    if (is_harmless(loss, x.cols())) {
      return {product_in_place(std::move(basis), second.transform),
              product(second.coefficients, first.coefficients),
              product(first.transform, second.transform)};
    }
  }
  Orthonormal result = pivoted_qr(x * scales.asDiagonal(), tolerance);
  const Vec norms = (scales.array() > 0).select(scales.cwiseInverse(), 0.0);
  result.coefficients = result.coefficients * norms.asDiagonal();
  result.transform = scales.asDiagonal() * result.transform;
  return result;
}

}  // namespace

Mat projected_out(const In& known, Mat x) {
  add_product(known, -inner(known, x), x);
  return x;
}

double distance(const Svd& svd, const In& left, const In& right) {
  Mat within = svd.U * svd.s.asDiagonal();
  add_product(left, -inner(right, svd.V), within);
  const Mat beyond = projected_out(svd.V, right);
  const double outside = inner(left, left).cwiseProduct(inner(beyond, beyond)).sum();
  return std::sqrt(within.squaredNorm() + std::max(outside, 0.0));
}

Orthonormal orthonormalise(const In& x, double tolerance) {
  if (x.cols() == 0) return {Mat(x.rows(), 0), Mat(), Mat()};
  double loss = 0;
  Vec scales;
  Whitening first = whitening(x, loss, scales);
  return finish(x, std::move(first), loss, scales, tolerance);
}

Mat extension(const In& known, const In& x, Index width, Rng& rng) {
  if (width == 0) return Mat(known.rows(), 0);
  Mat block = orthonormalise(projected_out(known, x)).basis;
  if (known.cols() == 0 && block.cols() == width) return block;
  // A column that was only rounding error may still lie in the known span. Projecting again
  // shrinks it, and it is then replaced.
  constexpr int kMostRounds = 20;
  for (int round = 0; round < kMostRounds; ++round) {
    if (const Index lack = width - block.cols(); lack > 0) {
      block.conservativeResize(known.rows(), width);
      block.rightCols(lack) = random_matrix(known.rows(), lack, rng).colwise().normalized();
    }
    block = projected_out(known, std::move(block));
    const Eigenpairs pairs = symmetric_eigenpairs(inner(block, block));
    const Index kept = std::min<Index>(width, (pairs.values.array() > 1e-10).count());
    block = product(block, pairs.vectors.leftCols(kept) *
                               pairs.values.head(kept).cwiseSqrt().cwiseInverse().asDiagonal());
    if (kept == width && pairs.values[kept - 1] > 0.25) return block;
  }
  throw std::runtime_error("an orthonormal basis could not be extended");
}

Mat extended(const In& known, const In& x, Index width, Rng& rng) {
  if (width <= known.cols()) return known.leftCols(width);
  return beside(known, extension(known, x, width - known.cols(), rng));
}

Svd tall_svd(Mat x) {
  if (x.cols() == 0) return {Mat(x.rows(), 0), Vec(), Mat()};
  double loss = 0;
  Vec scales;
  Whitening first = whitening(x, loss, scales);
  if (is_harmless(loss, x.cols())) {
    Svd svd = core_svd(first.coefficients);
    svd.U = product_in_place(std::move(x), product(first.transform, svd.U));
    return svd;
  }
  Orthonormal qr = finish(x, std::move(first), loss, scales, 1e-14);
  Svd svd = core_svd(qr.coefficients);
  svd.U = product_in_place(std::move(qr.basis), svd.U);
  return svd;
}

Svd padded_to(Svd svd, Index rank, Rng& rng) {
  if (svd.rank() == rank) return svd;
  Svd result{extended(svd.U, Mat(svd.U.rows(), 0), rank, rng), Vec::Zero(rank),
             extended(svd.V, Mat(svd.V.rows(), 0), rank, rng)};
  result.s.head(svd.rank()) = svd.s;
  return result;
}

Svd svd_of_product(const In& left, const In& right) {
  const Orthonormal qr = orthonormalise(right);
  Svd svd = tall_svd(product(left, qr.coefficients.transpose()));
  svd.V = product(qr.basis, svd.V);
  return svd;
}

}  // namespace detail

Factors factored_svd(ConstView left, ConstView right) {
  detail::require(left.cols == right.cols, "the two factors have different widths");
  return detail::exported(detail::svd_of_product(detail::copied(left), detail::copied(right)));
}

Factors padded(const Factors& factors, Index rank, std::uint64_t seed) {
  using namespace detail;
  const Index rows = factors.U.rows;
  const Index cols = factors.V.rows;
  require(factors.rank() <= rank && rank <= std::min(rows, cols), "the rank is out of range");
  Rng rng(seed);
  return exported(padded_to(imported(factors, rows, cols), rank, rng));
}

Factors random_factors(Index rows, Index cols, Index rank, double norm, std::uint64_t seed) {
  detail::require(rows > 0 && cols > 0 && norm >= 0,
                  "the shape must be positive, and the norm zero or more");
  Factors factors = padded({Matrix(rows, 0), {}, Matrix(cols, 0)}, rank, seed);
  factors.s.assign(rank, norm / std::sqrt(rank));
  return factors;
}

}  // namespace lrcore
