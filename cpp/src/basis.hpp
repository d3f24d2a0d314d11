// Orthonormal bases and SVDs of tall matrices.
#pragma once

#include "lrcore/decompositions.hpp"
#include "small.hpp"

namespace lrcore::detail {

/// Drops the columns that, once scaled to unit length, are within `tolerance` of the others' span.
Orthonormal orthonormalise(const In& x, double tolerance = 1e-14);

/// `width` orthonormal columns, orthogonal to the orthonormal `known`, that span what X adds to it.
/// Random directions make up the number.
Mat extension(const In& known, const In& x, Index width, Rng& rng);

/// [known, extension] with `width` columns in all.
Mat extended(const In& known, const In& x, Index width, Rng& rng);

/// The thin SVD, less the directions that orthonormalise() drops.
Svd tall_svd(const In& x);

/// The SVD of left · rightᵀ.
Svd svd_of_product(const In& left, const In& right);

Mat range_of(const LinearMap& a, const RangeOptions& options, const In& previous);

}  // namespace lrcore::detail
