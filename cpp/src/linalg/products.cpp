#include "linalg/products.hpp"

namespace lrcore::detail {
namespace {

constexpr Index kDepthStep = 16;  // Columns of A streamed at once: what the prefetcher follows.

template <class T>
void multiply_part(const InOf<T>& a, const InOf<T>& b, Block<T> c, Range rows, Range depth,
                   Update update) {
  const Index chunk = cached_rows<T>(b.cols());
  const Index steps =
      std::max<Index>(1, depth.size() / (b.cols() > 16 ? 2 * kDepthStep : kDepthStep));
  for (Index row = rows.begin; row < rows.end; row += chunk) {
    for (Index step = 0; step < steps; ++step) {
      const Index first = depth.begin + depth.size() * step / steps;
      const Index last = depth.begin + depth.size() * (step + 1) / steps;
      multiply_tiles(std::min(chunk, rows.end - row), block_of(a).at(row, first),
                     view_of(b.middleRows(first, last - first)), c.at(row, 0),
                     step == 0 ? update : Update::kAdd);
    }
  }
}

template <class T>
void inner_part(const InOf<T>& a, const InOf<T>& b, Block<T> c, Range rows, Range cols) {
  const Index chunk = cached_rows<T>(b.cols());
  for (Index row = rows.begin; row < rows.end; row += chunk) {
    add_inner_products(std::min(chunk, rows.end - row), block_of(a).at(row, cols.begin),
                       cols.size(), block_of(b).at(row, 0), b.cols(), c.at(cols.begin, 0));
  }
}

template <class T>
int parts_of(const InOf<T>& a, const InOf<T>& b) {
  return parts_for(static_cast<double>(a.size()) * static_cast<double>(b.cols()));
}

/// The sum of `parts` matrices, each filled by task(part, block) from zero.
template <class T, class Task>
MatrixOf<T> sum_of_parts(Index rows, Index cols, int parts, const Task& task) {
  std::vector<MatrixOf<T>> sums(parts);
  run_parts(parts, [&](int part) {
    sums[part].setZero(rows, cols);
    task(part, block_of(sums[part]));
  });
  for (int part = 1; part < parts; ++part) sums[0] += sums[part];
  return std::move(sums[0]);
}

}  // namespace

template <class T>
void multiply(const InOf<T>& a, const InOf<T>& b, OutOf<T> c, Update update) {
  if (update == Update::kAssign && a.cols() == 0) c.setZero();
  if (a.size() == 0 || b.size() == 0) return;
  const int parts = parts_of<T>(a, b);
  if (parts == 1 || 2 * a.rows() > a.cols()) {
    run_parts(parts, [&](int part) {
      multiply_part<T>(a, b, block_of(c), share(a.rows(), part, parts, kRowStep), {0, a.cols()},
                       update);
    });
    return;
  }
  if (update == Update::kAssign) c.setZero();
  c += sum_of_parts<T>(c.rows(), c.cols(), parts, [&](int part, Block<T> sum) {
    multiply_part<T>(a, b, sum, {0, a.rows()}, share(a.cols(), part, parts), Update::kAdd);
  });
}

template <class T>
MatrixOf<T> inner_products(const InOf<T>& a, const InOf<T>& b) {
  const int parts = parts_of<T>(a, b);
  if (a.rows() > 4 * a.cols()) {
    return sum_of_parts<T>(a.cols(), b.cols(), parts, [&](int part, Block<T> sum) {
      inner_part<T>(a, b, sum, share(a.rows(), part, parts, kRowStep), {0, a.cols()});
    });
  }
  MatrixOf<T> c = MatrixOf<T>::Zero(a.cols(), b.cols());
  run_parts(parts, [&](int part) {
    inner_part<T>(a, b, block_of(c), {0, a.rows()}, share(a.cols(), part, parts, 4));
  });
  return c;
}

template void multiply<float>(const InOf<float>&, const InOf<float>&, OutOf<float>, Update);
template void multiply<double>(const In&, const In&, OutOf<double>, Update);
template MatrixOf<float> inner_products<float>(const InOf<float>&, const InOf<float>&);
template Mat inner_products<double>(const In&, const In&);

Mat gram(const In& x) {
  const int parts = parts_of<double>(x, x);
  const Index run = cached_rows<double>(x.cols());
  const Mat lower = sum_of_parts<double>(x.cols(), x.cols(), parts, [&](int part, auto sum) {
    const Range rows = share(x.rows(), part, parts, kRowStep);
    for (Index row = rows.begin; row < rows.end; row += run) {
      const auto own = block_of(x).at(row, 0);
      add_lower_inner_products(std::min(run, rows.end - row), own, x.cols(), own, x.cols(), sum);
    }
  });
  return lower.selfadjointView<Eigen::Lower>();
}

Mat product_in_place(Mat x, const In& b) {
  for_row_runs(x.rows(), x.cols(), b.cols(), [&](Index first, Index count) {
    const Mat rows = x.middleRows(first, count);
    multiply_part<double>(rows, b, block_of(x).at(first, 0), {0, count}, {0, b.rows()},
                          Update::kAssign);
  });
  x.conservativeResize(Eigen::NoChange, b.cols());
  return x;
}

Mat applied(const LinearMap& a, const Mat& x, bool transposed) {
  Mat result(transposed ? a.cols() : a.rows(), x.cols());
  if (x.cols() > 0) a.apply(transposed, x.data(), x.cols(), result.data());
  require(std::isfinite(result.sum()), "a product with the matrix gave NaN or infinity");
  return result;
}

}  // namespace lrcore::detail
