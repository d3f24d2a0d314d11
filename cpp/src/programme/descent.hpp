// The gradient step Z = Y - γ∇f(Y), for each kind of loss.
#pragma once

#include <memory>
#include <optional>

#include "adm/adm_pass.hpp"
#include "lrcore/programme.hpp"

namespace lrcore::detail {

struct DescentStep {
  double loss = 0;
  double norm = 0;                 ///< ‖γ∇f‖.
  std::unique_ptr<LinearMap> map;  ///< -γ∇f, unless the step was fused.
  PowerStep power;                 ///< If it was.
};

class Descent {
 public:
  Descent(Index row_count, Index col_count, bool is_transposed)
      : rows(row_count), cols(col_count), transposed(is_transposed) {}
  Descent(const Descent&) = delete;
  Descent& operator=(const Descent&) = delete;
  virtual ~Descent() = default;

  /// At Y = left · rightᵀ. If `basis` is given, a power step from it may be fused into the pass.
  virtual DescentStep at(const Mat& left, const Mat& right, double step, const Mat* basis) = 0;

  // The shape that at() works in, which is that of Xᵀ if `transposed`.
  const Index rows;
  const Index cols;
  const bool transposed;
};

std::unique_ptr<Descent> descent_for(const Observations& data);
std::unique_ptr<Descent> descent_for(const Measurements& data);
std::unique_ptr<Descent> descent_for(Index rows, Index cols, SmoothLoss loss);

}  // namespace lrcore::detail
