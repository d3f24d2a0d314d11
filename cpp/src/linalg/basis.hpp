// Orthonormal bases and SVDs of tall matrices.
#pragma once

#include "linalg/dense_solvers.hpp"
#include "lrcore/decompositions.hpp"

namespace lrcore::detail {

/// Drops the columns that, once scaled to unit length, are within `tolerance` of the others' span.
Orthonormal orthonormalise(const In& x, double tolerance = 1e-14);

/// `width` orthonormal columns, orthogonal to the orthonormal `known`, that span what X adds to it.
/// Random directions make up the number.
Mat extension(const In& known, const In& x, Index width, Rng& rng);

/// [known, extension] with `width` columns in all.
Mat extended(const In& known, const In& x, Index width, Rng& rng);

/// The thin SVD, less the directions that orthonormalise() drops.
Svd tall_svd(Mat x);

/// Appends random directions with zero singular values.
Svd padded_to(Svd svd, Index rank, Rng& rng);

/// The SVD of left · rightᵀ.
Svd svd_of_product(const In& left, const In& right);

/// X, less its part in the span of the orthonormal `known`.
Mat projected_out(const In& known, Mat x);

/// ‖svd - left · rightᵀ‖, exact to rounding however small it is.
double distance(const Svd& svd, const In& left, const In& right);

/// The SVD of Q QᵀA, for an orthonormal Q.
Svd projected_svd(const LinearMap& a, const Mat& basis);

Mat range_of(const LinearMap& a, const RangeOptions& options, const In& previous);

}  // namespace lrcore::detail
