#include "normal_equations.hpp"

#include "products.hpp"
#include "simd.hpp"

namespace lrcore::detail {

NormalEquations::NormalEquations(Index width)
    : width_(width),
      batch_(padded_size<double>(width + 1), kBatch),
      gram_(Mat::Zero(batch_.rows(), width)) {}

void NormalEquations::reset() { gram_.setZero(); }

void NormalEquations::add(const Mat& table, const std::int32_t* at, Index count,
                          const double* values, const double* weights) {
  using P = Packet<double>;
  const Index size = batch_.rows();
  const Index width = width_;
  const double* const rows = table.data();
  for (Index first = 0; first < count; first += kBatch) {
    const Index last = std::min(first + kBatch, count);
    double* slot = batch_.data();
    for (Index i = first; i < last; ++i, slot += size) {
      const double root = weights == nullptr ? 1.0 : std::sqrt(weights[i]);
      const double* row = rows + at[i] * size;
#pragma GCC unroll 1
      for (Index j = 0; j < size; j += kLanes<double>) {
        store(slot + j, pmul(load<P>(row + j), broadcast<P>(root)));
      }
      slot[width] = values[i] * root;
    }
    accumulate(last - first);
  }
}

void NormalEquations::accumulate(Index count) {
  const Index size = batch_.rows();
  for (Index col = 0; col < width_; col += 4) {
    const MatrixView<const double> right{&batch_(col, 0), count, std::min<Index>(4, width_ - col),
                                         size, 1};
    multiply_tiles<double>(size - col, const_block_of(batch_).at(col, 0), right,
                           block_of(gram_).at(col, col), Update::kAdd);
  }
}

void NormalEquations::add_ridge(const double* ridge, const double* start) {
  for (Index k = 0; k < width_; ++k) {
    gram_(k, k) += ridge[k];
    gram_(width_, k) -= ridge[k] * start[k];
  }
}

double NormalEquations::solve(double* coefficients) {
  // Cholesky by columns. The right-hand side is the last row, so it is solved forwards on the way.
  const Index size = gram_.rows();
  for (Index j = 0; j < width_; ++j) {
    double* column = &gram_(0, j);
    // A touch more on the diagonal keeps a singular system's solution small.
    const double diagonal = column[j] * (1 + 1e-13);
    column[j] = diagonal;
    for (Index i = j / kLanes<double> * kLanes<double>; i < size; i += kLanes<double>) {
      auto sum = load<Packet<double>>(column + i);
      for (Index k = 0; k < j; ++k) {
        sum =
            pmadd(load<Packet<double>>(&gram_(i, k)), broadcast<Packet<double>>(-gram_(j, k)), sum);
      }
      store(column + i, sum);
    }
    const double inverse = column[j] > 1e-14 * diagonal ? 1 / std::sqrt(column[j]) : 0;
    for (Index i = j + 1; i <= width_; ++i) column[i] *= inverse;
    column[j] = inverse;
  }
  double fall = 0;
  for (Index j = width_ - 1; j >= 0; --j) {
    double sum = gram_(width_, j);
    fall += sum * sum;
    for (Index i = j + 1; i < width_; ++i) sum -= gram_(i, j) * coefficients[i];
    coefficients[j] = sum * gram_(j, j);
  }
  return fall;
}

}  // namespace lrcore::detail
