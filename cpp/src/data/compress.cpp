#include "lrcore/compress.hpp"

#include <string>

#include "data/transpose.hpp"
#include "linalg/buffer.hpp"

namespace lrcore {
using namespace detail;
namespace {

template <class T>
void compress_triplets(const TripletView<T>& in, T* values, std::int32_t* columns, Index* offsets) {
  require(in.rows >= 0 && in.cols >= 0 && in.count >= 0, "a size is negative");
  require(offsets != nullptr &&
              (in.count == 0 || (in.values != nullptr && in.row_of != nullptr &&
                                 in.col_of != nullptr && values != nullptr && columns != nullptr)),
          "the triplets or the output are a null pointer");
  // Sorting by column, and then stably by row, leaves each row's columns in order.
  const Buffer<T> by_column(in.count);
  const Buffer<std::int32_t> rows(in.count);
  std::vector<Index> starts(in.cols + 1);
  const int parts = parts_for(4 * static_cast<double>(in.count));
  const auto each = [&](int part, const auto& emit) {
    const Range range = share(in.count, part, parts);
    for (Index at = range.begin; at < range.end; ++at) {
      require(0 <= in.row_of[at] && in.row_of[at] < in.rows && 0 <= in.col_of[at] &&
                  in.col_of[at] < in.cols,
              "an entry lies outside the matrix");
      emit(in.col_of[at], at);
    }
  };
  bucket_sort(in.cols, parts, starts.data(), each, [&](Index slot, Index at) {
    by_column[slot] = in.values[at];
    rows[slot] = in.row_of[at];
  });
  const SparseLines<T> lines{by_column.data(), nullptr,     in.rows,
                             in.cols,          rows.data(), starts.data()};
  transpose_lines(lines, offsets, [&](Index slot, Index col, Index at) {
    values[slot] = by_column[at];
    columns[slot] = static_cast<std::int32_t>(col);
  });
  for (Index row = 0; row < in.rows; ++row) {
    const std::int32_t* end = columns + offsets[row + 1];
    const std::int32_t* repeat =
        std::adjacent_find<const std::int32_t*>(columns + offsets[row], end);
    if (repeat != end) {
      throw std::invalid_argument("cell (" + std::to_string(row) + ", " + std::to_string(*repeat) +
                                  ") is given twice; keep one value, or combine them first");
    }
  }
}

}  // namespace

void compress(const TripletView<float>& triplets, float* values, std::int32_t* columns,
              Index* offsets) {
  compress_triplets(triplets, values, columns, offsets);
}

void compress(const TripletView<double>& triplets, double* values, std::int32_t* columns,
              Index* offsets) {
  compress_triplets(triplets, values, columns, offsets);
}

}  // namespace lrcore
