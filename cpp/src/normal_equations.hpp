// Small weighted least-squares problems whose rows are gathered from a table of factor rows.
#pragma once

#include "common.hpp"
#include "simd.hpp"

namespace lrcore::detail {

/// A factor with each of its rows contiguous and padded with zeros to whole packets. The padding
/// has room for one more value.
inline Mat factor_table(const In& factor) {
  Mat table = Mat::Zero(padded_size<double>(factor.cols() + 1), factor.rows());
  table.topRows(factor.cols()) = factor.transpose();
  return table;
}

/// Minimises Σ w (x - vᵀc)² + Σ ridge c² over c.
class NormalEquations {
 public:
  explicit NormalEquations(Index width);

  void reset();

  /// Adds the observation x of the table row v, with weight root_weight².
  EIGEN_ALWAYS_INLINE void add(const double* row, double value, double root_weight) {
    double* slot = batch_.data() + filled_ * batch_.rows();
    const auto scale = broadcast<Packet<double>>(root_weight);
    for (Index i = 0, size = batch_.rows(); i < size; i += kLanes<double>) {
      store(slot + i, pmul(load<Packet<double>>(row + i), scale));
    }
    slot[width_] = value * root_weight;
    if (++filled_ == kBatch) flush();
  }

  /// Writes `width` coefficients. Directions that nothing determines are left near zero.
  void solve(double ridge, double* coefficients);

 private:
  static constexpr Index kBatch = 64;
  void flush();

  Index width_;
  Index filled_ = 0;
  Mat batch_;
  Mat gram_;  // The lower triangle of [V x]ᵀ W [V x].
};

}  // namespace lrcore::detail
