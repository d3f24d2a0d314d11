#include "linalg/dense_solvers.hpp"
#include "linalg/products.hpp"
#include "varpro/kronecker.hpp"

namespace lrcore::detail {

// Right-looking, a panel at a time. The panel is copied, so that the update reads it from cache.
bool cholesky_in_place(Mat& a) {
  constexpr Index kRowStep = 12;
  const Index size = a.rows();
  const Index step = size < 600 ? 24 : 48;
  for (Index first = 0; first < size; first += step) {
    const Index width = std::min(step, size - first);
    const Index next = first + width;
    const Index rest = size - next;
    const auto pair =
        cholesky_pair(a.block(first, first, width, width).selfadjointView<Eigen::Lower>());
    if (!pair) return false;
    a.block(first, first, width, width) = pair->root.transpose();
    if (rest == 0) break;
    const Mat panel = product(a.block(next, first, rest, width), pair->inverse);
    a.block(next, first, rest, width) = panel;
    const Index strips = ceil_div(rest, 2 * kRowStep);
    const int parts = size < 200 ? 1 : parts_for(0.5 * static_cast<double>(rest * rest * width));
    run_parts(parts, [&](int part) {
      Mat factors;
      for (Index strip = part; strip < strips; strip += parts) {
        const Index col = strip * 2 * kRowStep;
        factors = -panel.middleRows(col, std::min(2 * kRowStep, rest - col)).transpose();
        multiply_tiles<double>(rest - col, block_of(panel).at(col, 0), view_of(factors),
                               block_of(a).at(next + col, next + col), Update::kAdd);
      }
    });
  }
  return true;
}

void solve_with_cholesky(const Mat& factor, Vec& x) {
  const Index size = x.size();
  for (Index j = 0; j < size; ++j) {
    x[j] /= factor(j, j);
    x.tail(size - j - 1) -= x[j] * factor.col(j).tail(size - j - 1);
  }
  for (Index j = size - 1; j >= 0; --j) {
    x[j] = (x[j] - factor.col(j).tail(size - j - 1).dot(x.tail(size - j - 1))) / factor(j, j);
  }
}

}  // namespace lrcore::detail
