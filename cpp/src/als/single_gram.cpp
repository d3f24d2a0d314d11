#include "als/single_gram.hpp"

#include "linalg/products.hpp"
#include "linalg/simd.hpp"

namespace lrcore::detail {
namespace {

constexpr Index kRun = 256;          // Stays in the first-level cache, and adds up little rounding.
constexpr Index kPitch = kRun + 16;  // Keeps the columns from sharing cache sets.
constexpr Index kStep = kLanes<float>;
constexpr Index kAhead = 3 * kStep;
using P = Packet<float>;

}  // namespace

SingleGram::SingleGram(const MatrixOf<float>& table, Index width, double unit)
    : table_(table),
      width_(width),
      unit_(unit),
      coefficients_(Eigen::VectorXf::Zero(table.rows())),
      panel_(kPitch, table.rows()),
      values_(kRun),
      sums_(padded_size<double>(width + 1), width + 1) {}

// Fills the panel with V and then r. Its rows beyond `count` repeat the last.
void SingleGram::gather(const std::int32_t* at, const double* values, Index count) {
  const float* const table = table_.data();
  const float* const coefficients = coefficients_.data();
  const Index stride = table_.rows();
  const Index width = width_;
  float* const residuals = &panel_(0, width_);
  float* const panel = panel_.data();
  const auto transpose = [&](Index i, const auto& place) __attribute__((always_inline)) {
    const float* rows[kStep];
    for (Index j = 0; j < kStep; ++j) rows[j] = table + at[place(i + j)] * stride;
    P left = load<P>(&values_[i]);
    for (Index k = 0; k <= width; k += kTransposed) {
      const auto block = transposed(rows, k);
      P sum = broadcast<P>(0.0F);
#pragma GCC unroll 8
      for (Index j = 0; j < kTransposed; ++j) {
        store(panel + (k + j) * kPitch + i, block.packet[j]);
        sum = pmadd(block.packet[j], broadcast<P>(coefficients[k + j]), sum);
      }
      left = psub(left, sum);
    }
    store(residuals + i, left);
  };
  Index i = 0;
  for (; i + kStep <= count; i += kStep) {
    __builtin_prefetch(values + i + kRun);
    __builtin_prefetch(at + i + kRun);
    for (Index j = i + kAhead; i + kAhead + kStep <= count && j < i + kAhead + kStep; ++j)
      __builtin_prefetch(table + at[j] * stride);
    transpose(i, [](Index j) { return j; });
  }
  if (i < count) transpose(i, [&](Index j) { return std::min(j, count - 1); });
}

double SingleGram::form(const Line& line, const double* coefficients, Mat& gram) {
  const double inverse_unit = 1 / unit_;
  for (Index k = 0; k < width_; ++k)
    coefficients_[k] = static_cast<float>(coefficients[k] * inverse_unit);
  coefficients_[width_] = 1;
  double squares = 0;
  gram.setZero();
  for (Index first = 0; first < line.count; first += kRun) {
    const Index count = std::min(kRun, line.count - first);
    const Index rows = padded_size<float>(count);
    values_.head(count) =
        (Eigen::Map<const Vec>(line.values + first, count) * inverse_unit).cast<float>();
    values_.segment(count, rows - count).setZero();
    gather(line.at + first, line.values + first, count);
    double heaviest = 1;
    Index even = rows - kStep;  // The rows that need no weighting.
    if (line.weights == nullptr) {
      values_.segment(even, count - even).setOnes();
    } else {
      const Eigen::Map<const Vec> weights(line.weights + first, count);
      heaviest = weights.maxCoeff();
      values_.head(count) = (weights * (1 / heaviest)).cast<float>();
      values_.head(rows) = values_.head(rows).cwiseSqrt();
      even = 0;
    }
    for (Index i = even; i < rows; i += kStep) {
      const P root = load<P>(&values_[i]);
      for (Index k = 0; k <= width_; ++k) store(&panel_(i, k), pmul(load<P>(&panel_(i, k)), root));
    }
    sums_.setZero();
    const auto panel = const_block_of(panel_);
    add_lower_inner_products(rows, panel, width_ + 1, panel, width_ + 1, block_of(sums_));
    squares += heaviest * sums_(width_, width_);
    for (Index i = 0; i < gram.size(); ++i) gram(i) += heaviest * sums_(i);
  }
  gram.row(width_) *= unit_;
  return squares * unit_ * unit_;
}

}  // namespace lrcore::detail
