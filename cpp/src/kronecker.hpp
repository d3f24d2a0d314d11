// JᵀJ = Σ over columns of (W - E Eᵀ) ⊗ c cᵀ  [+ (W r)(W r)ᵀ ⊗ G⁻¹], on each column's observed rows.
#pragma once

#include "column_solver.hpp"

namespace lrcore::detail {

/// The lower triangle of JᵀJ. Its block for two rows of B is symmetric, and is stored packed.
class KroneckerSum {
 public:
  KroneckerSum() = default;
  KroneckerSum(Index length, Index width);

  /// Adds the column that `solver` has just solved. `e` is what it whitened.
  void add(const Columns& columns, Index column, const ColumnSolver& solver, const double* e,
           bool full_jacobian);
  void operator+=(const KroneckerSum& other) { blocks_ += other.blocks_; }
  /// Fills the lower triangle, and the whole of the diagonal blocks.
  void expand(Mat& hessian) const;

 private:
  void pack(const Mat& symmetric);
  void spread(Index row, const std::int32_t* at, Index count);

  Index length_ = 0;
  Index width_ = 0;
  Mat blocks_;
  Mat outer_;
  Vec packed_;
  Vec factors_;
};

/// Overwrites the lower triangle with its Cholesky factor, in parallel. False if it has none.
bool cholesky_in_place(Mat& a);
void solve_with_cholesky(const Mat& factor, Vec& x);

}  // namespace lrcore::detail
