// The observations by column of the long side, and one column's least-squares problem.
#pragma once

#include "data/lines.hpp"
#include "lrcore/varpro.hpp"

namespace lrcore::detail {

struct Columns {
  Columns(const Observations& data, const BlockMetric& block_metric);

  [[nodiscard]] SparseLines<double> lines(const double* entries) const {
    return {entries,   nullptr,       length, static_cast<Index>(offsets.size()) - 1,
            at.data(), offsets.data()};
  }

  bool transposed;
  Index length;
  Index block;
  std::vector<Index> offsets;
  std::vector<std::int32_t> at;
  std::vector<double> values;
  std::vector<double> metric;  ///< For each entry, its row of its block's W.
};

/// With D the observed rows of B, and G = DᵀW D + diag(ridge) = RᵀR.
class ColumnSolver {
 public:
  /// `table` is Bᵀ.
  ColumnSolver(const Columns& columns, const Mat& table, const Vec& ridge);

  /// Sets `c`, `pulls` and `count`, and returns rᵀW r.
  double solve(Index column);
  /// Writes E = W D R⁻¹, count × width, so that the residual's projector is W - E Eᵀ.
  void whiten(double* e) const;
  /// G⁻¹.
  [[nodiscard]] Mat inverse() const;

  Index count = 0;
  Vec c;
  Vec pulls;  ///< W r.

 private:
  void gather();
  void weigh(const double* from, double* to) const;

  const Columns& columns_;
  const Mat& table_;
  const Vec& ridge_;
  Index first_ = 0;
  Mat rows_;      // [D x], with zeros up to a whole packet.
  Mat weighted_;  // W D
  Mat gram_;      // The lower triangle of [D x]ᵀ W D.
  Mat root_;      // R, with its diagonal inverted.
};

}  // namespace lrcore::detail
