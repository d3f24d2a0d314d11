// Single-threaded, register-blocked products for skinny shapes, on which a general product spends
// most of its time packing. Operands are column-major and should fit in cache.
#pragma once

#include <algorithm>
#include <cstdint>

#include "lrcore/matrix.hpp"

namespace lrcore::detail {

/// A column-major block: column j starts at data + j * stride.
template <class T>
struct Block {
  T* data;
  Index stride;
  [[nodiscard]] Block at(Index row, Index col) const { return {data + row + col * stride, stride}; }
};

enum class Update : std::uint8_t { kAssign, kAdd };

/// C (rows × b.cols) = or += A (rows × b.rows) · B.
template <class T>
void multiply_tiles(Index rows, Block<const T> a, MatrixView<const T> b, Block<T> c, Update update);

/// C (a_cols × b_cols) += Aᵀ · B, where A and B have `rows` rows.
template <class T>
void add_inner_products(Index rows, Block<const T> a, Index a_cols, Block<const T> b, Index b_cols,
                        Block<T> c);

/// The same for the lower triangle of C, with a_cols ≥ b_cols. Some entries above it change too.
template <class T>
void add_lower_inner_products(Index rows, Block<const T> a, Index a_cols, Block<const T> b,
                              Index b_cols, Block<T> c) {
  for (Index col = 0; col < b_cols; col += 3) {
    add_inner_products(rows, a.at(0, col), a_cols - col, b.at(0, col),
                       std::min<Index>(3, b_cols - col), c.at(col, col));
  }
}

}  // namespace lrcore::detail
