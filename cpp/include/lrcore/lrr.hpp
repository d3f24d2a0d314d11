#pragma once

#include <memory>

#include "lrcore/frsvt.hpp"

namespace lrcore {

struct LrrReport {
  double residual = 0;  ///< ‖Vᵀ - W - Q‖ / ‖V‖.
  double change = 0;    ///< ‖Q₊ - Q‖ / ‖V‖.
  Index rank = 0;
};

/// Low-rank representation: minimises ‖Z‖* + λ Σⱼ ‖Eⱼ‖ subject to X = X Z + E, samples as columns.
///
/// With X = U Σ Vᵀ, the optimum is Z = V W, where W minimises ‖W‖* + λ Σⱼ ‖Σ Qⱼ‖ subject to
/// W + Q = Vᵀ. That has two blocks and no product with X, and is solved by alternating directions.
class LRCORE_API LowRankRepresentation {
 public:
  /// `samples` is the SVD of X, without its zero singular values.
  LowRankRepresentation(const Factors& samples, double lambda, const FrsvtOptions& options = {});
  LowRankRepresentation(const LowRankRepresentation&) = delete;
  LowRankRepresentation& operator=(const LowRankRepresentation&) = delete;
  ~LowRankRepresentation();

  /// One iteration with the penalty μ.
  LrrReport step(double mu);
  /// Z.
  [[nodiscard]] Factors representation() const;

 private:
  struct Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace lrcore
