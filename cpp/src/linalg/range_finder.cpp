#include "linalg/basis.hpp"
#include "linalg/products.hpp"

namespace lrcore {
namespace detail {
namespace {

/// QR with column pivoting. Pivoting sees only inner products, so it runs on the triangular factor.
Mat revealed_range(const Mat& samples) {
  Orthonormal qr = orthonormalise(samples);
  if (qr.basis.cols() == 0) return std::move(qr.basis);
  const Mat kept = pivoted_qr(qr.coefficients, 1e-15).basis;
  return kept.cols() == qr.basis.cols() ? std::move(qr.basis) : product(qr.basis, kept);
}

}  // namespace

Svd projected_svd(const LinearMap& a, const Mat& basis) {
  Svd svd = tall_svd(applied(a, basis, true));
  return {product(basis, svd.V), std::move(svd.s), std::move(svd.U)};
}

Mat range_of(const LinearMap& a, const RangeOptions& options, const In& previous) {
  require(options.width > 0 && options.power_iterations >= 0,
          "the range finder needs a positive width and a power count of zero or more");
  const Index width = std::min({options.width, a.rows(), a.cols()});
  Rng rng(options.seed);
  const Index fresh = std::max<Index>(width - previous.cols(), 0);
  const Mat samples = applied(a, random_matrix(a.cols(), fresh, rng));
  Mat basis =
      previous.cols() == 0 ? revealed_range(samples) : extended(previous, samples, width, rng);
  for (int step = 0; step < options.power_iterations; ++step) {
    // Without a basis in between, A Aᵀ would square the spectrum and lose its small end.
    basis = revealed_range(applied(a, orthonormalise(applied(a, basis, true)).basis));
  }
  return basis;
}

}  // namespace detail

Matrix find_range(const LinearMap& a, const RangeOptions& options, ConstView previous) {
  detail::require(previous.cols == 0 || previous.rows == a.rows(),
                  "the previous basis has the wrong number of rows");
  return detail::exported(detail::range_of(a, options, detail::copied(previous)));
}

}  // namespace lrcore
