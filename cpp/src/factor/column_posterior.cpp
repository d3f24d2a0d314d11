#include "factor/column_posterior.hpp"

#include "linalg/packed.hpp"
#include "linalg/products.hpp"
#include "linalg/simd.hpp"

namespace lrcore::detail {
namespace {

int parts_over(const FactorTables& tables) {
  const auto size = static_cast<double>(tables.rank + 8);
  return parts_for(static_cast<double>(tables.cols()) * size * size * size);
}

}  // namespace

ColumnUpdate update_columns(FactorTables& tables, const Mat& sums, const LoadingPrior& prior) {
  const Index width = tables.rank + 1;
  const SweepLayout layout(tables.rank);
  const Vec prior_pull = prior.precision * prior.mean;
  const int parts = parts_over(tables);
  ColumnUpdate result{Vec::Zero(tables.cols()), Mat(width, width)};
  Mat totals = Mat::Zero(layout.pulls + 1, parts);
  run_parts(parts, [&](int part) {
    NormalEquations equations(width);
    Mat covariance = Mat::Zero(equations.gram().rows(), width);
    const Mat zero = covariance;
    Vec right(width);
    Vec change(width);
    Vec outer(layout.pulls);
    Vec total = Vec::Zero(layout.pulls + 1);
    const Range range = share(tables.cols(), part, parts);
    for (Index col = range.begin; col < range.end; ++col) {
      if (!tables.is_used(col)) continue;
      const auto own = sums.col(col);
      const auto pulls = own.segment(layout.pulls, width);
      // The sums of an empty column are what rounding left of a difference.
      const double precision =
          own[layout.count] > 0 ? tables.columns(col, FactorTables::kPrecision) : 0;
      auto loadings = tables.loadings.col(col).head(width);
      double* moments = tables.moments.col(col).data();
      unpack_lower(own.data(), precision, width, equations.gram());
      equations.gram().topRows(width).triangularView<Eigen::Lower>() += prior.precision;
      equations.invert(covariance);
      right = precision * pulls + prior_pull;
      change = loadings;
      equations.solve_again(right, loadings.data());
      change -= loadings;
      pack(covariance, 1, loadings.data(), width, moments);
      pack(zero, 1, change.data(), width, outer.data());
      result.squares[col] =
          own[layout.squares] - 2 * loadings.dot(pulls) + packed_trace(own.data(), moments, width);
      total.head(layout.pulls) += tables.moments.col(col).head(layout.pulls);
      total[layout.pulls] += precision * packed_trace(own.data(), outer.data(), width);
    }
    totals.col(part) = total;
  });
  const Vec total = totals.rowwise().sum();
  unpack(total.data(), width, result.moments);
  result.move = total[layout.pulls];
  return result;
}

void turn_columns(FactorTables& tables, const Mat& turn) {
  const Index before = turn.rows();
  const Index after = turn.cols();
  Mat back = Mat::Zero(padded_size<double>(after), before);
  back.topRows(after) = turn.transpose();
  // The padding is cut off only at the end, so each column is turned where it is.
  const int parts = parts_over(tables);
  run_parts(parts, [&](int part) {
    Mat moments(before, before);
    Mat half(back.rows(), before);
    Mat turned(back.rows(), after);
    const Range range = share(tables.cols(), part, parts);
    for (Index col = range.begin; col < range.end; ++col) {
      auto packed = tables.moments.col(col);
      unpack(packed.data(), before, moments);
      multiply_tiles<double>(back.rows(), const_block_of(back), view_of(moments), block_of(half),
                             Update::kAssign);
      multiply_tiles<double>(back.rows(), const_block_of(half), view_of(turn), block_of(turned),
                             Update::kAssign);
      pack(turned, 0, turn.data(), after, packed.data());
      packed.tail(packed.size() - packed_size(after)).setZero();
    }
  });
  tables.moments.conservativeResize(padded_size<double>(packed_size(after)), Eigen::NoChange);
  tables.loadings = product(back, tables.loadings.topRows(before));
  tables.rank = after - 1;
}

}  // namespace lrcore::detail
