#pragma once

#include <memory>

#include "lrcore/observations.hpp"

namespace lrcore {

/// A matrix A known through its products with skinny column-major matrices.
class LRCORE_API LinearMap {
 public:
  LinearMap(Index rows, Index cols) : rows_(rows), cols_(cols) {}
  LinearMap(const LinearMap&) = delete;
  LinearMap& operator=(const LinearMap&) = delete;
  virtual ~LinearMap();

  [[nodiscard]] Index rows() const { return rows_; }
  [[nodiscard]] Index cols() const { return cols_; }

  /// out = A x, or Aᵀ x if `transposed`. Both have `width` contiguous columns.
  virtual void apply(bool transposed, const double* x, Index width, double* out) const = 0;
  /// out = Aᵀ A x, or A Aᵀ x if `transposed`: by default, two products.
  virtual void apply_twice(bool transposed, const double* x, Index width, double* out) const;
  /// AᵀA or A Aᵀ, whichever is smaller, if A is stored dense. By default, empty.
  [[nodiscard]] virtual Matrix gram() const;
  /// The machine epsilon of the products. By default, that of double.
  [[nodiscard]] virtual double rounding() const;

 private:
  Index rows_;
  Index cols_;
};

/// The data as a matrix. Dense data must have no gaps; in sparse data, absent means zero.
LRCORE_API std::unique_ptr<LinearMap> as_linear_map(const Observations& data);

/// A without its column means. A must outlive it.
LRCORE_API std::unique_ptr<LinearMap> centred(const LinearMap& a);

}  // namespace lrcore
