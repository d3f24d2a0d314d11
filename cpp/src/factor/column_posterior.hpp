// The columns' half of a sweep of factor analysis.
#pragma once

#include "factor/factor_passes.hpp"

namespace lrcore::detail {

/// The normal prior of each column's (v, μ).
struct LoadingPrior {
  Vec mean;
  Mat precision;
};

struct ColumnUpdate {
  Vec squares;      ///< Each column's expected Σ w τ residual².
  Mat moments;      ///< Σ E[(v, μ)(v, μ)ᵀ] over the columns that are used.
  double move = 0;  ///< Σ w τ (change of the fit)² / ψ.
};

/// Replaces the loadings and their moments, given the sums of a sweep over the rows.
ColumnUpdate update_columns(FactorTables& tables, const Mat& sums, const LoadingPrior& prior);

/// Takes every column's (v, μ) to turnᵀ (v, μ). `turn` may have fewer columns than rows.
void turn_columns(FactorTables& tables, const Mat& turn);

}  // namespace lrcore::detail
