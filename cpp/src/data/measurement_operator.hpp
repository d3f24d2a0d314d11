#pragma once

#include "linalg/common.hpp"
#include "lrcore/measurements.hpp"

namespace lrcore::detail {

/// Checked measurements, acting on matrices. Side 0 is X, and side 1 is Xᵀ.
class MeasurementOperator {
 public:
  explicit MeasurementOperator(Measurements data);

  [[nodiscard]] Index size(int side) const { return side == 0 ? data_.rows : data_.cols; }
  [[nodiscard]] auto values() const { return mapped(data_.values); }
  [[nodiscard]] auto weights() const { return mapped(data_.weights); }

  /// Ψ vec(X), where left · rightᵀ is that side.
  [[nodiscard]] Vec forward(int side, const In& left, const In& right) const;
  /// Ψᵀ W y, as that side.
  [[nodiscard]] Mat adjoint(int side, const Vec& y) const;

 private:
  Measurements data_;
};

/// A matrix as a linear map that owns it.
std::unique_ptr<LinearMap> owning_map(Mat matrix);

}  // namespace lrcore::detail
