// The passes of factor analysis. Each reads the rows, and gives sums for every column.
#pragma once

#include "factor/row_posterior.hpp"

namespace lrcore::detail {

/// Where the sums of a sweep are. For a column, with s = (z, 1) and each term times its row's
/// frequency, they are Σ w E[τ s sᵀ] packed, Σ w τ y s, Σ w τ y², and the count. A last column has
/// sums over the rows: Σ E[τ s sᵀ], and in the next slots what the t's freedom is learnt from.
struct SweepLayout {
  Index pulls;
  Index squares;
  Index count;
  Index near_cut;     ///< If robust, how many cells lie about the cut,
  Index clipped;      ///< Σ τ size², clipped and made to have mean one, over those that are kept,
  Index log_squares;  ///< and Σ log_ratio² over those that are kept.
  Index size;

  explicit SweepLayout(Index rank);
  [[nodiscard]] Index row_spread() const { return pulls; }      ///< Σ (τ - 1)².
  [[nodiscard]] Index row_evidence() const { return squares; }  ///< Σ count / (freedom + count).
};

enum class FactorPass : std::uint8_t {
  /// In the data's own unit: Σ w, Σ w d, Σ w d² and the count, where d = value - centre.
  kMoments,
  /// The rows' Gram matrix, transposed, times the loadings. Gaps are zero.
  kGram,
  kSweep
};

/// How many sums a pass gives for each column. It does not depend on the CPU level.
Index sums_size(FactorPass pass, const FactorTables& tables);

/// The result has a column for each of the data's, and one more.
Mat column_sums(const Observations& data, FactorPass pass, const FactorTables& tables,
                const std::vector<double>& frequencies = {});

}  // namespace lrcore::detail
