// How svd and svt widen their bases, and make sure that nothing is missed. Not public.
#pragma once

#include <limits>

#include "lrcore/frsvt.hpp"

namespace lrcore::internal {

/// The block that LanczosSvd tries first.
LRCORE_API Index narrow_block(const LinearMap& a, Index rank, bool squared);
/// Whether `block` equal values are followed by a smaller one, which more copies would oust.
LRCORE_API bool may_hide_repeats(const std::vector<double>& s, Index block, double tolerance);
/// Whether AᵀA may be iterated on: orthogonalising its products takes the values' fourth powers.
LRCORE_API bool can_square(double largest);
/// Whether singular values found that way meet the tolerance. `removed` is the energy that was
/// taken out after the products, as centring does.
LRCORE_API bool survives_squaring(const std::vector<double>& s, double removed, double tolerance);

/// FRSVT on a fixed matrix, which must outlive this, widened until it meets a tolerance.
class LRCORE_API CheckedSvt {
 public:
  struct Step {
    double error;  ///< Over σ₁, in the Frobenius norm; one while a value may be missing.
    Index rank;
    bool complete;
  };

  CheckedSvt(const LinearMap& a, std::vector<double> thresholds, FrsvtOptions options,
             double tolerance);
  Step step();
  [[nodiscard]] Frsvt& kernel() { return frsvt_; }

 private:
  [[nodiscard]] Factors leading(Index count, double level);

  const LinearMap& a_;
  std::vector<double> thresholds_;
  FrsvtOptions options_;
  double tolerance_;
  Frsvt frsvt_;
  double previous_ = std::numeric_limits<double>::infinity();
  double amplified_ = 0;
};

}  // namespace lrcore::internal
