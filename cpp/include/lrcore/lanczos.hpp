#pragma once

#include <memory>

#include "lrcore/linear_map.hpp"

namespace lrcore {

struct LanczosOptions {
  Index rank = 1;
  /// Vectors per product. A singular value is found at most this many times, however often it is
  /// repeated; a block as wide as the rank is always enough.
  Index block = 8;
  std::uint64_t seed = 0;
  /// The start's vectors for the shorter side, one block of them, are known to be close to the
  /// leading ones. They are then taken as they are, and the other side's are not read.
  bool trust_start = false;
  /// Iterate on the shorter side alone, with AᵀA or A Aᵀ. That saves keeping the longer side's
  /// vectors orthogonal, but rounding then leaves a residual of about ε·(σ₁/σᵢ)².
  bool squared = false;
  /// The products' rounding error, over σ₁. A residual counts only beyond it.
  double rounding = 1e-14;
};

/// The leading singular triplets, by block Golub-Kahan bidiagonalisation with full
/// reorthogonalisation and thick restarts. The map must outlive this object.
class LRCORE_API LanczosSvd {
 public:
  /// `start.V` holds guesses of right singular vectors, if there are any.
  LanczosSvd(const LinearMap& a, const LanczosOptions& options, const Factors& start = {});
  LanczosSvd(const LanczosSvd&) = delete;
  LanczosSvd& operator=(const LanczosSvd&) = delete;
  ~LanczosSvd();

  /// Adds a few blocks, and enough for `rank` triplets. Returns the largest residual among them,
  /// each relative to its singular value, with what rounding explains taken off.
  double step();

  [[nodiscard]] bool has_result() const;
  [[nodiscard]] Factors result() const;

 private:
  struct Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace lrcore
