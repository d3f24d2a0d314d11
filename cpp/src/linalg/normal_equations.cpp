#include "linalg/normal_equations.hpp"

#include "linalg/products.hpp"
#include "linalg/simd.hpp"

namespace lrcore::detail {

NormalEquations::NormalEquations(Index width)
    : width_(width),
      batch_(padded_size<double>(width + 1), kBatch),
      inverses_(width),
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

void NormalEquations::factorise() {
  // L D⁻¹ Lᵀ by columns, where D is L's diagonal. The right-hand side is the last row, so it is
  // solved forwards on the way. Only whole packets are written, since they are read again at once.
  using P = Packet<double>;
  const Index size = gram_.rows();
  const Index width = width_;
  double* const gram = gram_.data();
  double* const inverses = inverses_.data();
  double weakest = 1;
  for (Index j = 0; j < width; ++j) {
    double* column = gram + j * size;
    const double diagonal = column[j];
    in_registers<double>(j / kLanes<double> * kLanes<double>, size, [&](Index first, auto packets) {
      constexpr int kPackets = decltype(packets)::value;
      P sum[kPackets];
      for (int p = 0; p < kPackets; ++p) sum[p] = load<P>(column + first + p * kLanes<double>);
      for (Index k = 0; k < j; ++k) {
        const double* earlier = gram + k * size;
        const P factor = broadcast<P>(-earlier[j] * inverses[k]);
        for (int p = 0; p < kPackets; ++p)
          sum[p] = pmadd(load<P>(earlier + first + p * kLanes<double>), factor, sum[p]);
      }
      for (int p = 0; p < kPackets; ++p) store(column + first + p * kLanes<double>, sum[p]);
    });
    // A touch more on the diagonal keeps a singular system's solution small.
    const double pivot = column[j] + 1e-13 * diagonal;
    weakest = std::min(weakest, pivot > 0 ? pivot / diagonal : 0);
    inverses[j] = pivot > std::max(1e-14 * diagonal, 1e-305) ? 1 / pivot : 0;
  }
  weakest_pivot_ = weakest;
}

template <class Right>
double NormalEquations::substitute_back(const Right& right, double* coefficients) const {
  const Index width = width_;
  const double* const inverses = inverses_.data();
  double fall = 0;
  for (Index j = width - 1; j >= 0; --j) {
    const double* column = gram_.data() + j * gram_.rows();
    double sum = right[j];
    fall += sum * inverses[j] * sum;
    for (Index i = width - 1; i > j; --i) sum -= column[i] * coefficients[i];
    coefficients[j] = sum * inverses[j];
  }
  return fall;
}

double NormalEquations::solve(double* coefficients) {
  factorise();
  return substitute_back(gram_.row(width_), coefficients);
}

double NormalEquations::solve_again(Vec& right, double* coefficients) const {
  for (Index j = 0; j < width_; ++j) {
    const double* __restrict column = gram_.data() + j * gram_.rows();
    double* __restrict left = right.data();
    const double factor = left[j] * inverses_[j];
    for (Index i = j + 1; i < width_; ++i) left[i] -= factor * column[i];
  }
  return substitute_back(right, coefficients);
}

// Takahashi's recurrence, from the last column back: with l the part of a column of L D⁻¹ below
// the diagonal, and S the inverse so far, the new column is -S l, and its diagonal 1/d + lᵀS l.
void NormalEquations::invert(Mat& inverse) {
  using P = Packet<double>;
  gram_.row(width_).setZero();
  factorise();
  const Index size = gram_.rows();
  const Index width = width_;
  double* const out = inverse.data();
  for (Index j = width - 1; j >= 0; --j) {
    const double* factors = gram_.data() + j * size;
    double* column = out + j * size;
    const Index top = (j + 1) / kLanes<double> * kLanes<double>;
    in_registers<double>(top, size, [&](Index first, auto packets) {
      constexpr int kPackets = decltype(packets)::value;
      P sum[kPackets];
      for (P& packet : sum) packet = broadcast<P>(0.0);
      for (Index k = j + 1; k < width; ++k) {
        const double* later = out + k * size + first;
        const P factor = broadcast<P>(factors[k]);
        for (int p = 0; p < kPackets; ++p)
          sum[p] = pmadd(load<P>(later + p * kLanes<double>), factor, sum[p]);
      }
      const P scale = broadcast<P>(-inverses_[j]);
      for (int p = 0; p < kPackets; ++p)
        store(column + first + p * kLanes<double>, pmul(sum[p], scale));
    });
    double along = 0;
#pragma omp simd reduction(+ : along)
    for (Index k = j + 1; k < width; ++k) along += factors[k] * column[k];
    for (Index k = j + 1; k < width; ++k) out[j + k * size] = column[k];
    column[j] = inverses_[j] * (1 - along);
  }
}

}  // namespace lrcore::detail
