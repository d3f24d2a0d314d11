#include "varpro/column_solver.hpp"

#include "data/line_reader.hpp"
#include "linalg/products.hpp"
#include "linalg/simd.hpp"

namespace lrcore::detail {
namespace {

using P = Packet<double>;

/// Reads whole packets, so the vectors must be padded with zeros.
inline double dot(const double* a, const double* b, Index size) {
  P sum = broadcast<P>(0.0);
  for (Index i = 0; i < size; i += kLanes<double>) sum = pmadd(load<P>(a + i), load<P>(b + i), sum);
  return predux(sum);
}

inline void subtract(double factor, const double* from, double* to, Index size) {
#pragma omp simd
  for (Index i = 0; i < size; ++i) to[i] -= factor * from[i];
}

}  // namespace

Columns::Columns(const Observations& data, const BlockMetric& block_metric)
    : transposed(block_metric.matrices.empty() && data.rows() > data.cols()),
      length(transposed ? data.cols() : data.rows()),
      block(block_metric.size),
      offsets{0} {
  const int side = transposed ? 0 : 1;
  const LineReader reader(data, side == 1);
  reader.read(side, {0, reader.size(side)}, [&](const Line& line) {
    at.insert(at.end(), line.at, line.at + line.count);
    values.insert(values.end(), line.values, line.values + line.count);
    for (Index i = 0; i < line.count; ++i) {
      metric.push_back(line.weight(i));
      require(block > 0 && line.count % block == 0 &&
                  line.at[i] == line.at[i - i % block] + i % block &&
                  line.at[i] % block == i % block,
              "a block must be observed whole or not at all");
    }
    offsets.push_back(offsets.back() + line.count);
  });
  if (!block_metric.matrices.empty()) metric = block_metric.matrices;
  require(static_cast<Index>(metric.size()) == block * offsets.back() && mapped(metric).allFinite(),
          "the metric needs a finite matrix for each observed block");
}

ColumnSolver::ColumnSolver(const Columns& columns, const Mat& table, const Vec& ridge)
    : c(table.rows()),
      pulls(padded_size<double>(columns.length)),
      columns_(columns),
      table_(table),
      ridge_(ridge),
      rows_(pulls.size(), table.rows() + 1),
      weighted_(pulls.size(), table.rows()),
      gram_(table.rows() + 1, table.rows()),
      root_(table.rows(), table.rows()) {}

void ColumnSolver::weigh(const double* from, double* to) const {
  const Index block = columns_.block;
  const double* metric = columns_.metric.data() + first_ * block;
  store(to + padded_size<double>(count) - kLanes<double>, broadcast<P>(0.0));
  if (block == 1) {
    for (Index i = 0; i < count; ++i) to[i] = metric[i] * from[i];
    return;
  }
  for (Index start = 0; start < count; start += block) {
    for (Index i = start; i < start + block; ++i) {
      to[i] = 0;
      for (Index j = 0; j < block; ++j) to[i] += metric[i * block + j] * from[start + j];
    }
  }
}

void ColumnSolver::gather() {
  const Index width = c.size();
  const Index pitch = rows_.rows();
  const Index size = padded_size<double>(count);
  const Index block = columns_.block;
  double* const rows = rows_.data();
  double* const weighted = weighted_.data();
  for (Index k = 0; k <= width; ++k)
    store(rows + k * pitch + size - kLanes<double>, broadcast<P>(0.0));
  for (Index k = 0; k < width; ++k)
    store(weighted + k * pitch + size - kLanes<double>, broadcast<P>(0.0));
  for (Index i = 0; i < count; ++i) {
    const double* row = &table_(0, columns_.at[first_ + i]);
    const double weight = columns_.metric[(first_ + i) * block];
    for (Index k = 0; k < width; ++k) {
      rows[k * pitch + i] = row[k];
      weighted[k * pitch + i] = weight * row[k];
    }
    rows[width * pitch + i] = columns_.values[first_ + i];
  }
  for (Index k = 0; k < width && block > 1; ++k) weigh(&rows_(0, k), &weighted_(0, k));
}

double ColumnSolver::solve(Index column) {
  const Index width = c.size();
  first_ = columns_.offsets[column];
  count = columns_.offsets[column + 1] - first_;
  const Index size = padded_size<double>(count);
  gram_.setZero();
  if (count > 0) gather();
  add_lower_inner_products(size, const_block_of(rows_), width + 1, const_block_of(weighted_), width,
                           block_of(gram_));
  for (Index k = 0; k < width; ++k) {
    for (Index l = 0; l <= k; ++l) {
      double sum = gram_(k, l);
      // A touch more on the diagonal keeps an underdetermined column's solution small.
      if (l == k) sum = sum * (1 + 1e-13) + ridge_[k];
      const double diagonal = sum;
      for (Index t = 0; t < l; ++t) sum -= root_(t, l) * root_(t, k);
      root_(l, k) = l < k ? sum * root_(l, l) : sum > 1e-14 * diagonal ? 1 / std::sqrt(sum) : 0;
    }
    double sum = gram_(width, k);
    for (Index t = 0; t < k; ++t) sum -= root_(t, k) * c[t];
    c[k] = sum * root_(k, k);
  }
  for (Index k = width - 1; k >= 0; --k) {
    for (Index t = k + 1; t < width; ++t) c[k] -= root_(k, t) * c[t];
    c[k] *= root_(k, k);
  }
  if (count == 0) return 0;
  double* const residuals = &rows_(0, width);
  for (Index i = 0; i < size; i += kLanes<double>) {
    P left = load<P>(residuals + i);
    for (Index k = 0; k < width; ++k)
      left = pmadd(load<P>(&rows_(i, k)), broadcast<P>(-c[k]), left);
    store(residuals + i, left);
  }
  weigh(residuals, pulls.data());
  return dot(residuals, pulls.data(), size);
}

void ColumnSolver::whiten(double* e) const {
  for (Index k = 0; k < c.size(); ++k) {
    double* column = e + k * count;
    std::copy_n(&weighted_(0, k), count, column);
    for (Index t = 0; t < k; ++t) subtract(root_(t, k), e + t * count, column, count);
    for (Index i = 0; i < count; ++i) column[i] *= root_(k, k);
  }
}

Mat ColumnSolver::inverse() const {
  Mat factor = Mat::Identity(c.size(), c.size());  // Becomes R⁻¹.
  for (Index k = 0; k < c.size(); ++k) {
    for (Index t = 0; t < k; ++t) factor.col(k) -= root_(t, k) * factor.col(t);
    factor.col(k) *= root_(k, k);
  }
  return factor.lazyProduct(factor.transpose());
}

}  // namespace lrcore::detail
