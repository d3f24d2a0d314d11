#include "spectral/gram_svd.hpp"

#include "linalg/basis.hpp"
#include "linalg/products.hpp"
#include "lrcore/decompositions.hpp"

namespace lrcore {
namespace detail {

// In passes of a large product over an m × n matrix with m ≥ n, the Gram matrix costs n and its
// eigenvalues 12 n² / m. Under a spectrum that falls slowly, iterating costs 60 for each vector.
bool gram_is_quicker(const LinearMap& a, Index width) {
  const auto m = static_cast<double>(std::max(a.rows(), a.cols()));
  const auto n = static_cast<double>(std::min(a.rows(), a.cols()));
  return n + 12 * n * n / m < 60 * static_cast<double>(width + 10);
}

std::optional<Svd> svd_by_gram(const LinearMap& a, double least_share,
                               const std::function<Index(const Vec&)>& count_of) {
  const Matrix products = a.gram();
  const double energy = mapped(products).trace();
  if (!(1e-250 < energy && energy < 1e250)) return std::nullopt;
  bool is_sound = true;
  const Eigenpairs pairs = leading_eigenpairs(mapped(products), [&](const Vec& squares) {
    const Vec values = squares.cwiseMax(0).cwiseSqrt();
    const Index count = count_of(values);
    is_sound = count == 0 || values[count - 1] > least_share * values[0];
    return is_sound ? count : 0;
  });
  if (!is_sound) return std::nullopt;
  const bool is_wide = a.rows() < a.cols();
  Orthonormal image = orthonormalise(applied(a, pairs.vectors, is_wide));
  Svd svd{std::move(image.basis), image.coefficients.diagonal(), pairs.vectors};
  for (Index i = 1; i < svd.rank(); ++i) svd.s[i] = std::min(svd.s[i], svd.s[i - 1]);
  if (is_wide) svd.U.swap(svd.V);
  return svd;
}

}  // namespace detail

Factors gram_svd(const LinearMap& a, Index rank, double tolerance) {
  using namespace detail;
  require(1 <= rank && rank <= std::min(a.rows(), a.cols()),
          "the rank must be between 1 and min(rows, cols)");
  constexpr double kRounding = 4e-15;
  const double least_share = std::sqrt(kRounding / std::min(tolerance, 1e-3));
  const auto svd = gram_is_quicker(a, rank)
                       ? svd_by_gram(a, least_share, [&](const Vec&) { return rank; })
                       : std::nullopt;
  return svd ? exported(*svd) : Factors{Matrix(a.rows(), 0), {}, Matrix(a.cols(), 0)};
}

}  // namespace lrcore
