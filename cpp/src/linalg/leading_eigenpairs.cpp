#include <Eigen/Eigenvalues>

#include "linalg/dense_solvers.hpp"
#include "linalg/products.hpp"

namespace lrcore::detail {
namespace {

constexpr double kEpsilon = std::numeric_limits<double>::epsilon();

/// The unit eigenvector of a tridiagonal matrix of size about one, by Fernando's twisted
/// factorisation: eliminate from both ends, and meet where the two leave the least pivot.
Vec twisted_eigenvector(const Vec& diagonal, const Vec& off, double value) {
  const Index last = diagonal.size() - 1;
  const Vec shifted = diagonal.array() - value;
  const auto ratio = [](double above, double pivot) {
    return above / (std::abs(pivot) < kEpsilon * kEpsilon ? kEpsilon * kEpsilon : pivot);
  };
  Vec down = shifted;
  Vec up = shifted;
  for (Index i = 0, j = last - 1; i < last; ++i, --j) {
    down[i + 1] -= off[i] * ratio(off[i], down[i]);
    up[j] -= off[j] * ratio(off[j], up[j + 1]);
  }
  Index twist = 0;
  (down + up - shifted).cwiseAbs().minCoeff(&twist);
  Vec z = Vec::Unit(last + 1, twist);
  for (Index i = twist - 1; i >= 0; --i) z[i] = -ratio(off[i], down[i]) * z[i + 1];
  for (Index i = twist; i < last; ++i) z[i + 1] = -ratio(off[i], up[i + 1]) * z[i];
  return z.normalized();
}

/// Orthonormal eigenvectors for these values. Nothing if some are too close to tell apart.
std::optional<Mat> tridiagonal_eigenvectors(const Vec& diagonal, const Vec& off,
                                            const Vec& values) {
  Mat z(diagonal.size(), values.size());
  for (Index j = 0; j < z.cols(); ++j) z.col(j) = twisted_eigenvector(diagonal, off, values[j]);
  const Mat overlaps = gram(z);
  // Each vector errs towards its neighbours by rounding over their gap, so taking the overlaps out
  // adds only rounding to the residuals.
  if (!((overlaps - Mat::Identity(z.cols(), z.cols())).norm() < 0.5)) return std::nullopt;
  const auto pair = cholesky_pair(overlaps);
  if (!pair) return std::nullopt;
  return product_in_place(std::move(z), pair->inverse);
}

}  // namespace

Eigenpairs leading_eigenpairs(const Mat& a, const std::function<Index(const Vec&)>& count_of) {
  const double scale = std::max(a.cwiseAbs().maxCoeff(), std::numeric_limits<double>::min());
  const Eigen::Tridiagonalization<Mat> reduced(a / scale);
  const Vec diagonal = reduced.diagonal();
  const Vec off = reduced.subDiagonal();
  Eigen::SelfAdjointEigenSolver<Mat> solver;
  solver.computeFromTridiagonal(diagonal, off, Eigen::EigenvaluesOnly);
  const Vec values = solver.eigenvalues().reverse();
  const Index count = count_of(scale * values);
  auto vectors = tridiagonal_eigenvectors(diagonal, off, values.head(count));
  if (!vectors) {
    solver.computeFromTridiagonal(diagonal, off, Eigen::ComputeEigenvectors);
    vectors = solver.eigenvectors().rightCols(count).rowwise().reverse();
  }
  const int parts = parts_for(static_cast<double>(a.size() * count));
  run_parts(parts, [&](int part) {
    const Range own = share(count, part, parts);
    auto columns = vectors->middleCols(own.begin, own.size());
    reduced.matrixQ().applyThisOnTheLeft(columns);
  });
  return {scale * values, *std::move(vectors)};
}

}  // namespace lrcore::detail
