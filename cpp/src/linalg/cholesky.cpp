#include "linalg/cholesky.hpp"

#include "linalg/dense_solvers.hpp"
#include "linalg/parallel.hpp"
#include "linalg/products.hpp"

namespace lrcore::detail {

// Right-looking, a panel at a time. The panel is copied, so that the update reads it from cache.
bool cholesky_in_place(Mat& a, const Envelope& ends) {
  constexpr Index kTileRows = 12;
  // A smaller update is done sooner than its rows can move to another core's cache.
  constexpr Index kFewestShared = 200;
  constexpr Index kSizePerStep = 200;
  const Index size = a.rows();
  // A wide panel makes the update efficient, but its own factor costs the square of its width.
  const Index step = kTileRows * std::clamp<Index>(size / kSizePerStep, 1, 4);
  for (Index first = 0; first < size; first += step) {
    const Index width = std::min(step, size - first);
    const Index next = first + width;
    const Index rest = ends[next - 1] - next;
    const auto pair =
        cholesky_pair(a.block(first, first, width, width).selfadjointView<Eigen::Lower>());
    if (!pair) return false;
    a.block(first, first, width, width) = pair->root.transpose();
    if (rest == 0) continue;
    const Mat panel = product(a.block(next, first, rest, width), pair->inverse);
    a.block(next, first, rest, width) = panel;
    const Index strips = ceil_div(rest, 2 * kTileRows);
    const int parts =
        rest < kFewestShared ? 1 : parts_for(0.5 * static_cast<double>(rest * rest * width));
    run_parts(parts, [&](int part) {
      Mat factors;
      for (Index strip = part; strip < strips; strip += parts) {
        const Index col = strip * 2 * kTileRows;
        factors = -panel.middleRows(col, std::min(2 * kTileRows, rest - col)).transpose();
        multiply_tiles<double>(rest - col, block_of(panel).at(col, 0), view_of(factors),
                               block_of(a).at(next + col, next + col), Update::kAdd);
      }
    });
  }
  return true;
}

void solve_with_cholesky(const Mat& factor, const Envelope& ends, Vec& x) {
  const Index size = x.size();
  const auto below = [&](Index j) { return factor.col(j).segment(j + 1, ends[j] - j - 1); };
  for (Index j = 0; j < size; ++j) {
    x[j] /= factor(j, j);
    x.segment(j + 1, ends[j] - j - 1) -= x[j] * below(j);
  }
  for (Index j = size - 1; j >= 0; --j) {
    x[j] = (x[j] - below(j).dot(x.segment(j + 1, ends[j] - j - 1))) / factor(j, j);
  }
}

}  // namespace lrcore::detail
