#include "data/maps.hpp"

#include "linalg/gather.hpp"
#include "linalg/products.hpp"

namespace lrcore {
namespace detail {
namespace {

// `across` gives one row for each line; `along` adds up multiples of the lines.
template <class T>
void across(const DenseLines<T>& lines, const In& x, Eigen::Map<Mat> out) {
  out = inner_products<T>(lines.matrix(), x.cast<T>()).template cast<double>();
}

template <class T>
void along(const DenseLines<T>& lines, const In& x, Eigen::Map<Mat> out) {
  MatrixOf<T> result(out.rows(), out.cols());
  multiply<T>(lines.matrix(), x.cast<T>(), result, Update::kAssign);
  out = result.template cast<double>();
}

template <class T>
void across(const SparseLines<T>& lines, const In& x, Eigen::Map<Mat> out) {
  const MatrixOf<T> table = factor_table<T>(x, 0);
  for_shares(lines, parts_for(lines, x.cols()), [&](int, Range range) {
    Eigen::VectorX<T> sum(table.rows());
    for (Index line = range.begin; line < range.end; ++line) {
      const Range span = lines.span(line);
      sum.setZero();
      gather_sum(table, lines.positions + span.begin, span.size(), lines.values + span.begin,
                 sum.data());
      out.row(line) = sum.head(x.cols()).template cast<double>().transpose();
    }
  });
}

template <class T>
void along(const SparseLines<T>& lines, const In& x, Eigen::Map<Mat> out) {
  const int parts = parts_for(lines, x.cols());
  std::vector<Mat> sums(parts);
  for_shares(lines, parts, [&](int part, Range range) {
    Mat& sum = sums[part];
    sum.setZero(x.cols(), lines.length);
    for (Index line = range.begin; line < range.end; ++line) {
      const Vec factor = x.row(line).transpose();
      lines.for_each(line, [&](Index i, Index at) { sum.col(i) += lines.values[at] * factor; });
    }
  });
  for (int part = 1; part < parts; ++part) sums[0] += sums[part];
  out = sums[0].transpose();
}

template <class Lines>
class LinesMap final : public LinearMap {
 public:
  LinesMap(const Lines& lines, bool lines_are_rows)
      : LinearMap(lines_are_rows ? lines.count : lines.length,
                  lines_are_rows ? lines.length : lines.count),
        lines_(lines),
        lines_are_rows_(lines_are_rows) {}

  void apply(bool transposed, const double* x, Index width, double* out) const override {
    if (transposed == lines_are_rows_) {
      along(lines_, Eigen::Map<const Mat>(x, lines_.count, width), {out, lines_.length, width});
    } else {
      across(lines_, Eigen::Map<const Mat>(x, lines_.length, width), {out, lines_.count, width});
    }
  }

 private:
  Lines lines_;
  bool lines_are_rows_;
};

class FunctionMap final : public LinearMap {
 public:
  FunctionMap(Index rows, Index cols, std::function<Mat(bool, const In&)> apply)
      : LinearMap(rows, cols), apply_(std::move(apply)) {}

  void apply(bool transposed, const double* x, Index width, double* out) const override {
    Eigen::Map<Mat>(out, transposed ? cols() : rows(), width) =
        apply_(transposed, Eigen::Map<const Mat>(x, transposed ? rows() : cols(), width));
  }

 private:
  std::function<Mat(bool, const In&)> apply_;
};

}  // namespace

std::unique_ptr<LinearMap> function_map(Index rows, Index cols,
                                        std::function<Mat(bool, const In&)> apply) {
  return std::make_unique<FunctionMap>(rows, cols, std::move(apply));
}

std::unique_ptr<LinearMap> plus_low_rank(std::shared_ptr<const LinearMap> a, double scale, Mat left,
                                         Mat right) {
  const Index rows = a->rows();
  const Index cols = a->cols();
  auto apply = [a = std::move(a), scale, left = std::move(left), right = std::move(right)](
                   bool transposed, const In& x) {
    Mat result = applied(*a, x, transposed);
    result *= scale;
    add_product(transposed ? right : left, inner(transposed ? left : right, x), result);
    return result;
  };
  return function_map(rows, cols, std::move(apply));
}

std::unique_ptr<LinearMap> map_of(const AnyLines& lines, bool lines_are_rows) {
  const auto make = [&](const auto& typed) -> std::unique_ptr<LinearMap> {
    return std::make_unique<LinesMap<std::decay_t<decltype(typed)>>>(typed, lines_are_rows);
  };
  return std::visit(make, lines);
}

}  // namespace detail

LinearMap::~LinearMap() = default;

std::unique_ptr<LinearMap> as_linear_map(const Observations& data) {
  const auto stored = [](const auto& lines) { return lines.stored(); };
  detail::require(std::visit(stored, data.impl().lines) == data.census().observed,
                  "a dense matrix with gaps is not a linear map");
  return detail::map_of(data.impl().lines, data.impl().lines_are_rows);
}

}  // namespace lrcore
