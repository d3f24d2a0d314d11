#pragma once

#include <memory>
#include <vector>

#include "lrcore/linear_map.hpp"

namespace lrcore {

/// values ≈ Ψ vec(X) for a rows × cols matrix X, where vec lists X row by row. The map must outlive
/// the kernels made from this.
struct Measurements {
  const LinearMap* map = nullptr;
  Index rows = 0;
  Index cols = 0;
  std::vector<double> values;
  std::vector<double> weights;  ///< One for each value. Zero leaves it out.
};

/// The map vec(X) → vec(A X), for X with `cols` columns. `a` must outlive it.
LRCORE_API std::unique_ptr<LinearMap> left_multiplication(const LinearMap& a, Index cols);

/// Ψ vec(sₖ uₖ vₖᵀ) for each component k, as columns.
LRCORE_API Matrix measure_components(const Measurements& data, const Factors& factors);

/// Estimates of the mean and of the largest eigenvalue of Ψᵀ W Ψ.
LRCORE_API double mean_curvature(const Measurements& data, std::uint64_t seed = 0);
LRCORE_API double largest_curvature(const Measurements& data, std::uint64_t seed = 0);

}  // namespace lrcore
