#include "normal_equations.hpp"

#include <array>

#include "products.hpp"
#include "simd.hpp"

namespace lrcore::detail {
namespace {

struct Gathered {
  const float* table;
  Index stride;
  const std::int32_t* at;
  Index count;
  const float* values;
  const float* weights;
};

/// A packet of rows of VᵀW[V x]: `Width` columns from `col` on, and the last column.
template <int Width, bool Weighted>
void gram_tile(const Gathered in, Index row, Index col, float* out, float* last) {
  using P = Packet<float>;
  P sum[Width + 1];
  for (P& packet : sum) packet = broadcast<P>(0.0F);
  for (Index i = 0; i < in.count; ++i) {
    const float* v = in.table + in.at[i] * in.stride;
    P left = load<P>(v + row);
    if constexpr (Weighted) left = pmul(left, broadcast<P>(in.weights[i]));
    for (int j = 0; j < Width; ++j) sum[j] = pmadd(left, broadcast<P>(v[col + j]), sum[j]);
    sum[Width] = pmadd(left, broadcast<P>(in.values[i]), sum[Width]);
  }
  for (int j = 0; j < Width; ++j) store(out + j * in.stride, sum[j]);
  store(last, sum[Width]);
}

constexpr int kWidestTile = 12;

template <int... Widths>
constexpr auto tiles_of(std::integer_sequence<int, Widths...> /*widths*/) {
  return std::array{std::array{&gram_tile<Widths + 1, false>...},
                    std::array{&gram_tile<Widths + 1, true>...}};
}

}  // namespace

NormalEquations::NormalEquations(Index width)
    : width_(width),
      batch_(padded_size<double>(width + 1), kBatch),
      upper_(padded_size<float>(width + 1), width + 1),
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

void NormalEquations::add(const MatrixOf<float>& table, const std::int32_t* at, Index count,
                          const float* values, double value_unit, const float* weights,
                          double weight_unit) {
  static constexpr auto kTiles = tiles_of(std::make_integer_sequence<int, kWidestTile>{});
  constexpr Index kRun = 256;  // Stays in the first-level cache, and adds up little rounding.
  for (Index first = 0; first < count; first += kRun) {
    const Gathered in{table.data(),   table.rows(),
                      at + first,     std::min(kRun, count - first),
                      values + first, weights == nullptr ? nullptr : weights + first};
    for (Index row = 0; row < width_; row += kLanes<float>) {
      for (Index col = row; col < width_; col += kWidestTile) {
        const auto tile =
            kTiles[weights == nullptr ? 0 : 1][std::min<Index>(width_ - col, kWidestTile) - 1];
        tile(in, row, col, &upper_(row, col), &upper_(row, width_));
      }
    }
    for (Index j = 0; j < width_; ++j) {
      for (Index i = j; i < width_; ++i) gram_(i, j) += weight_unit * upper_(j, i);
      gram_(width_, j) += weight_unit * value_unit * upper_(j, width_);
    }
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
  weakest_pivot_ = 1;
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
    if (!(column[j] > weakest_pivot_ * diagonal)) {
      weakest_pivot_ = column[j] > 0 ? column[j] / diagonal : 0;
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
