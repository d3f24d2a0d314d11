#pragma once

#include "lrcore/linear_map.hpp"

namespace lrcore {

struct Polar {
  Matrix orthogonal;   ///< W, with WᵀW = I.
  Matrix symmetric;    ///< P, positive semidefinite.
  int iterations = 0;  ///< Newton steps; zero if A was too near singular and an SVD was used.
};

/// A = W P for a square A, by the scaled Newton iteration W ← (γW + W⁻ᵀ/γ) / 2.
LRCORE_API Polar polar(ConstView a);

/// The SVD of left · rightᵀ, from its factors. Directions lost to rounding are dropped.
LRCORE_API Factors factored_svd(ConstView left, ConstView right);

/// Appends random directions with zero singular values until the rank is `rank`.
LRCORE_API Factors padded(const Factors& factors, Index rank, std::uint64_t seed = 0);

/// Random singular vectors, with equal singular values and this Frobenius norm: a cold start.
LRCORE_API Factors random_factors(Index rows, Index cols, Index rank, double norm,
                                  std::uint64_t seed = 0);

/// The leading triplets of a dense matrix from the Gram matrix of its shorter side, with
/// ‖Aᵀuᵢ - σᵢvᵢ‖ ≤ tolerance · σᵢ. The result has rank zero where LanczosSvd would be quicker, or
/// squaring would lose that accuracy.
LRCORE_API Factors gram_svd(const LinearMap& a, Index rank, double tolerance);

struct RangeOptions {
  Index width = 10;  ///< Columns to sample, those carried over included.
  int power_iterations = 2;
  std::uint64_t seed = 0;
};

/// An orthonormal Q with A ≈ Q QᵀA. Column-pivoted QR drops the samples that add nothing, so Q is
/// narrower than `width` where A's rank is. `previous`, an orthonormal basis found for a nearby
/// matrix, replaces that many random samples (range propagation). It is kept whole unless
/// there are power iterations.
LRCORE_API Matrix find_range(const LinearMap& a, const RangeOptions& options,
                             ConstView previous = {});

}  // namespace lrcore
