#include "kronecker.hpp"

#include "products.hpp"
#include "simd.hpp"

namespace lrcore::detail {
namespace {

template <int Packets>
void add_multiples(const double* packed, const double* factors, const std::int32_t* at, Index count,
                   double* blocks, Index stride) {
  using P = Packet<double>;
  P held[Packets];
  for (int p = 0; p < Packets; ++p) held[p] = load<P>(packed + p * kLanes<double>);
  for (Index j = 0; j < count; ++j) {
    double* block = blocks + at[j] * stride;
    const P factor = broadcast<P>(factors[j]);
    for (int p = 0; p < Packets; ++p) {
      store(block + p * kLanes<double>,
            pmadd(held[p], factor, load<P>(block + p * kLanes<double>)));
    }
  }
}

}  // namespace

KroneckerSum::KroneckerSum(Index length, Index width)
    : length_(length),
      width_(width),
      blocks_(Mat::Zero(padded_size<double>(width * (width + 1) / 2), length * (length + 1) / 2)),
      outer_(width, width),
      packed_(Vec::Zero(blocks_.rows())),
      factors_(length) {}

void KroneckerSum::pack(const Mat& symmetric) {
  for (Index a = 0, slot = 0; a < width_; ++a) {
    for (Index b = 0; b <= a; ++b) packed_[slot++] = symmetric(a, b);
  }
}

void KroneckerSum::spread(Index row, const std::int32_t* at, Index count) {
  double* blocks = &blocks_(0, row * (row + 1) / 2);
  in_registers<double>(0, packed_.size(), [&](Index first, auto packets) {
    add_multiples<decltype(packets)::value>(packed_.data() + first, factors_.data(), at, count,
                                            blocks + first, blocks_.rows());
  });
}

void KroneckerSum::add(const Columns& columns, Index column, const ColumnSolver& solver,
                       const double* e, bool full_jacobian) {
  const Index count = solver.count;
  const Index block = columns.block;
  const std::int32_t* at = columns.at.data() + columns.offsets[column];
  const double* metric = columns.metric.data() + columns.offsets[column] * block;
  outer_.noalias() = solver.c.lazyProduct(solver.c.transpose());
  pack(-outer_);
  for (Index i = 0; i < count; ++i) {
    // Whole packets where there is room, since a ragged end costs more than the extra rows.
    const Index rows = std::min(padded_size<double>(i + 1), count);
    multiply_tiles<double>(rows, {e, count}, {e + i, width_, 1, count, 0}, {factors_.data(), 0},
                           Update::kAssign);
    const Index within = block == 1 ? 0 : i % block;
    for (Index j = 0; j <= within; ++j) factors_[i - within + j] -= metric[i * block + j];
    spread(at[i], at, i + 1);
  }
  if (!full_jacobian) return;
  pack(solver.inverse());
  for (Index i = 0; i < count; ++i) {
    factors_.head(i + 1) = solver.pulls[i] * solver.pulls.head(i + 1);
    spread(at[i], at, i + 1);
  }
}

void KroneckerSum::expand(Mat& hessian) const {
  hessian.resize(length_ * width_, length_ * width_);
  for (Index j = 0; j < length_; ++j) {
    for (Index i = j; i < length_; ++i) {
      const double* packed = &blocks_(0, i * (i + 1) / 2 + j);
      auto block = hessian.block(i * width_, j * width_, width_, width_);
      for (Index a = 0; a < width_; ++a) {
        for (Index b = 0; b <= a; ++b) block(a, b) = block(b, a) = *packed++;
      }
    }
  }
}

}  // namespace lrcore::detail
