// Dense decompositions of the small matrices that remain once the long sides are projected out.
// Eigen's solvers are instantiated behind these declarations only, which keeps the build short.
#pragma once

#include <functional>
#include <optional>

#include "linalg/common.hpp"

namespace lrcore::detail {

struct Eigenpairs {
  Vec values;  ///< Largest first.
  Mat vectors;
};
Eigenpairs symmetric_eigenpairs(const Mat& a);
/// All the values, and the first count_of(values) vectors. Much the quicker from about 50 columns.
Eigenpairs leading_eigenpairs(const Mat& a, const std::function<Index(const Vec&)>& count_of);

/// The upper triangular R with RᵀR = A, and its inverse, if A is positive definite.
struct CholeskyPair {
  Mat root;
  Mat inverse;
};
std::optional<CholeskyPair> cholesky_pair(const Mat& a);

/// X ≈ basis · coefficients, and basis = X · transform.
struct Orthonormal {
  Mat basis;
  Mat coefficients;
  Mat transform;
};
/// Householder QR with column pivoting. Pivots below tolerance · the first are dropped.
Orthonormal pivoted_qr(const Mat& x, double tolerance);

/// The thin SVD by divide and conquer.
Svd direct_svd(const Mat& a);

/// The orthogonal polar factor of a square matrix, and the Newton steps that it took.
std::pair<Mat, int> polar_factor(const Mat& a);

/// The thin SVD of a small matrix. A square one goes through A = W P and P = V D Vᵀ, which is the
/// faster way up to a hundred or so columns.
Svd core_svd(const Mat& a);

}  // namespace lrcore::detail
