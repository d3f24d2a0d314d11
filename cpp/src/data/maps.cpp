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

/// The sum of what add(range of lines, table) adds to each thread's factor_table() of zeros.
template <class T, class Add>
void scattered(const SparseLines<T>& lines, const Add& add, Eigen::Map<Mat>& out) {
  const int parts = parts_for(lines, out.cols());
  std::vector<Mat> sums(parts);
  for_shares(lines, parts, [&](int part, Range range) {
    sums[part].setZero(padded_size<double>(out.cols()), lines.length);
    add(range, sums[part]);
  });
  for (int part = 1; part < parts; ++part) sums[0] += sums[part];
  out = sums[0].topRows(out.cols()).transpose();
}

template <class T>
void along(const SparseLines<T>& lines, const In& x, Eigen::Map<Mat> out) {
  const auto add = [&](Range range, Mat& sums) {
    Vec row = Vec::Zero(sums.rows());
    for (Index line = range.begin; line < range.end; ++line) {
      const Range span = lines.span(line);
      row.head(x.cols()) = x.row(line);
      scatter_sum(sums, lines.positions + span.begin, span.size(), lines.values + span.begin,
                  row.data());
    }
  };
  scattered(lines, add, out);
}

/// `across` and then `along`, while each line is in the cache.
void there_and_back(const SparseLines<double>& lines, const In& x, Eigen::Map<Mat> out) {
  const Mat table = factor_table(x, 0);
  const auto add = [&](Range range, Mat& sums) {
    add_gram_products(table, lines.offsets + range.begin, range.size(), lines.positions,
                      lines.values, sums);
  };
  scattered(lines, add, out);
}

/// XᵀX in double precision, whatever X's own precision and order.
template <class X>
Mat gram_by_runs(const X& x) {
  const int parts = parts_for(static_cast<double>(x.size()) * static_cast<double>(x.cols()));
  const Index run = cached_rows<double>(x.cols());
  std::vector<Mat> sums(parts, Mat::Zero(x.cols(), x.cols()));
  run_parts(parts, [&](int part) {
    const Range own = share(x.rows(), part, parts, kRowStep);
    Mat rows;
    for (Index first = own.begin; first < own.end; first += run) {
      rows = x.middleRows(first, std::min(run, own.end - first)).template cast<double>();
      const auto block = const_block_of(rows);
      add_lower_inner_products(rows.rows(), block, x.cols(), block, x.cols(), block_of(sums[part]));
    }
  });
  for (int part = 1; part < parts; ++part) sums[0] += sums[part];
  return sums[0].selfadjointView<Eigen::Lower>();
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

  void apply_twice(bool transposed, const double* x, Index width, double* out) const override {
    if constexpr (std::is_same_v<Lines, SparseLines<double>>) {
      if (transposed != lines_are_rows_) {
        return there_and_back(lines_, Eigen::Map<const Mat>(x, lines_.length, width),
                              {out, lines_.length, width});
      }
    }
    LinearMap::apply_twice(transposed, x, width, out);
  }

  [[nodiscard]] double rounding() const override {
    return std::numeric_limits<ScalarOf<Lines>>::epsilon();
  }

  [[nodiscard]] Matrix gram() const override {
    if constexpr (kIsDense<Lines>) {
      // A square matrix counts as tall.
      const bool of_lines = lines_are_rows_ == (rows() < cols());
      return exported(of_lines ? gram_by_runs(lines_.matrix())
                               : gram_by_runs(lines_.matrix().transpose()));
    }
    return {};
  }

 private:
  Lines lines_;
  bool lines_are_rows_;
};

/// H A, where H = I - 11ᵀ/m takes the mean out of each column.
class CentredMap final : public LinearMap {
 public:
  explicit CentredMap(const LinearMap& a)
      : LinearMap(a.rows(), a.cols()), a_(a), sums_(applied(a, Mat::Ones(a.rows(), 1), true)) {}

  void apply(bool transposed, const double* x, Index width, double* out) const override {
    if (transposed) return a_.apply(true, centred(x, width).data(), width, out);
    a_.apply(false, x, width, out);
    centre(out, width);
  }

  void apply_twice(bool transposed, const double* x, Index width, double* out) const override {
    if (transposed) {
      a_.apply_twice(true, centred(x, width).data(), width, out);
      return centre(out, width);
    }
    a_.apply_twice(false, x, width, out);
    const Mat along = inner(sums_, Eigen::Map<const Mat>(x, cols(), width));
    add_product(sums_, along / -static_cast<double>(rows()), Eigen::Map<Mat>(out, cols(), width));
  }

  [[nodiscard]] double rounding() const override { return a_.rounding(); }

 private:
  void centre(double* x, Index width) const {
    for (auto column : Eigen::Map<Mat>(x, rows(), width).colwise()) column.array() -= column.mean();
  }
  [[nodiscard]] Mat centred(const double* x, Index width) const {
    Mat copy = Eigen::Map<const Mat>(x, rows(), width);
    centre(copy.data(), width);
    return copy;
  }

  const LinearMap& a_;
  Mat sums_;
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

void LinearMap::apply_twice(bool transposed, const double* x, Index width, double* out) const {
  detail::Mat between(transposed ? cols() : rows(), width);
  apply(transposed, x, width, between.data());
  apply(!transposed, between.data(), width, out);
}

Matrix LinearMap::gram() const { return {}; }

double LinearMap::rounding() const { return std::numeric_limits<double>::epsilon(); }

std::unique_ptr<LinearMap> centred(const LinearMap& a) {
  return std::make_unique<detail::CentredMap>(a);
}

std::unique_ptr<LinearMap> as_linear_map(const Observations& data) {
  const auto stored = [](const auto& lines) { return lines.stored(); };
  detail::require(std::visit(stored, data.impl().lines) == data.census().observed,
                  "a dense matrix with gaps is not a linear map");
  return detail::map_of(data.impl().lines, data.impl().lines_are_rows);
}

}  // namespace lrcore
