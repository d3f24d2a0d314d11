// The SVD of a dense matrix from the Gram matrix of its shorter side. That runs at the speed of a
// large product, but squares the condition number: rounding leaves residuals of about ε σ₁² / σᵢ.
#pragma once

#include <functional>
#include <optional>

#include "linalg/common.hpp"
#include "lrcore/linear_map.hpp"

namespace lrcore::detail {

/// Whether that beats iterating on so many vectors.
bool gram_is_quicker(const LinearMap& a, Index width);

/// The leading count_of(all singular values) triplets. Nothing if A is not stored dense, or if the
/// last of them is below `least_share` · σ₁.
std::optional<Svd> svd_by_gram(const LinearMap& a, double least_share,
                               const std::function<Index(const Vec&)>& count_of);

}  // namespace lrcore::detail
