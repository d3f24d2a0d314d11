#include "linalg/tiles.hpp"

#include <algorithm>
#include <type_traits>

#include "linalg/simd.hpp"

namespace lrcore::detail {
namespace {

template <int N>
using Int = std::integral_constant<int, N>;

/// Streams from memory are fetched this far ahead; the hardware loses track of so many at once.
template <class T>
constexpr Index kAhead = 384 / sizeof(T);

/// Cuts [0, size) into near-equal groups of at most Most, and calls task(first, Int<count>).
template <int Most, class Task>
EIGEN_ALWAYS_INLINE void in_groups(Index size, const Task& task) {
  static_assert(Most == 3 || Most == 4);
  for (Index first = 0; first < size;) {
    const Index left = size - first;
    Index count = std::min<Index>(left, Most);
    if (left > Most && left <= Index{2} * (Most - 1)) count = Most - 1;
    if (count == Most) {
      task(first, Int<Most>{});
    } else if (count == 3) {
      task(first, Int<3>{});
    } else if (count == 2) {
      task(first, Int<2>{});
    } else {
      task(first, Int<1>{});
    }
    first += count;
  }
}

// A tile of Height packets by Width columns stays in registers while the depth is summed.
template <class P, int Height, int Width, class T>
EIGEN_ALWAYS_INLINE void multiply_tile(Block<const T> a, MatrixView<const T> b, Index col,
                                       Block<T> c, Update update) {
  constexpr Index kStep = Eigen::internal::unpacket_traits<P>::size;
  P sum[Width][Height];
  for (int j = 0; j < Width; ++j) {
    for (int i = 0; i < Height; ++i) {
      sum[j][i] =
          update == Update::kAdd ? load<P>(c.at(i * kStep, col + j).data) : broadcast<P>(T{});
    }
  }
  const T* column = a.data;
  const T* scalars = b.data + col * b.col_stride;
  for (Index k = 0; k < b.rows; ++k, column += a.stride, scalars += b.row_stride) {
    P part[Height];
    if constexpr (Height == 3) {
      __builtin_prefetch(column + kAhead<T>);
      __builtin_prefetch(column + kAhead<T> + 2 * kStep);
    }
    for (int i = 0; i < Height; ++i) part[i] = load<P>(column + i * kStep);
    for (int j = 0; j < Width; ++j) {
      const P factor = broadcast<P>(scalars[j * b.col_stride]);
      for (int i = 0; i < Height; ++i) sum[j][i] = pmadd(part[i], factor, sum[j][i]);
    }
  }
  for (int j = 0; j < Width; ++j) {
    for (int i = 0; i < Height; ++i) store(c.at(i * kStep, col + j).data, sum[j][i]);
  }
}

/// Covers as many rows from `row` on as whole tiles can, and returns the first row left.
template <class P, int Height, class T>
Index multiply_strips(Index row, Index rows, Block<const T> a, MatrixView<const T> b, Block<T> c,
                      Update update) {
  constexpr Index kRows = Height * Index{Eigen::internal::unpacket_traits<P>::size};
  for (; row + kRows <= rows; row += kRows) {
    in_groups<4>(b.cols, [&](Index col, auto width) __attribute__((always_inline)) {
      multiply_tile<P, Height, decltype(width)::value>(a.at(row, 0), b, col, c.at(row, 0), update);
    });
  }
  return row;
}

template <int Left, int Right, class T>
void inner_tile(Index rows, Block<const T> a, Block<const T> b, Block<T> c) {
  using P = Packet<T>;
  P sum[Left][Right];
  for (int i = 0; i < Left; ++i) {
    for (int j = 0; j < Right; ++j) sum[i][j] = broadcast<P>(T{});
  }
  Index row = 0;
  for (; row + kLanes<T> <= rows; row += kLanes<T>) {
    P right[Right];
    for (int j = 0; j < Right; ++j) right[j] = load<P>(b.at(row, j).data);
    for (int i = 0; i < Left; ++i) {
      P left = load<P>(a.at(row, i).data);
      EIGEN_OPTIMIZATION_BARRIER(left)  // Else it is loaded again for every multiply-add.
      for (int j = 0; j < Right; ++j) sum[i][j] = pmadd(left, right[j], sum[i][j]);
    }
  }
#pragma GCC unroll 4
  for (int i = 0; i < Left; ++i) {
#pragma GCC unroll 4
    for (int j = 0; j < Right; ++j) *c.at(i, j).data += predux(sum[i][j]);
  }
  for (; row < rows; ++row) {
    for (int i = 0; i < Left; ++i) {
      for (int j = 0; j < Right; ++j) *c.at(i, j).data += *a.at(row, i).data * *b.at(row, j).data;
    }
  }
}

}  // namespace

template <class T>
void multiply_tiles(Index rows, Block<const T> a, MatrixView<const T> b, Block<T> c,
                    Update update) {
  Index row = multiply_strips<Packet<T>, 3>(0, rows, a, b, c, update);
  row = multiply_strips<Packet<T>, 2>(row, rows, a, b, c, update);
  row = multiply_strips<Packet<T>, 1>(row, rows, a, b, c, update);
  multiply_strips<T, 1>(row, rows, a, b, c, update);
}

template <class T>
void add_inner_products(Index rows, Block<const T> a, Index a_cols, Block<const T> b, Index b_cols,
                        Block<T> c) {
  in_groups<4>(a_cols, [&](Index i, auto left) {
    in_groups<3>(b_cols, [&](Index j, auto right) {
      inner_tile<decltype(left)::value, decltype(right)::value>(rows, a.at(0, i), b.at(0, j),
                                                                c.at(i, j));
    });
  });
}

template void multiply_tiles(Index, Block<const float>, MatrixView<const float>, Block<float>,
                             Update);
template void multiply_tiles(Index, Block<const double>, MatrixView<const double>, Block<double>,
                             Update);
template void add_inner_products(Index, Block<const float>, Index, Block<const float>, Index,
                                 Block<float>);
template void add_inner_products(Index, Block<const double>, Index, Block<const double>, Index,
                                 Block<double>);

}  // namespace lrcore::detail
