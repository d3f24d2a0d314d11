#pragma once

#include "lrcore/matrix.hpp"

namespace lrcore {

/// Entries in any order, owned by the caller.
template <class T>
struct TripletView {
  const T* values = nullptr;
  const std::int32_t* row_of = nullptr;
  const std::int32_t* col_of = nullptr;
  Index count = 0;
  Index rows = 0;
  Index cols = 0;
};

/// Sorts triplets into the arrays of a SparseView: `values` and `columns` of `count` elements, and
/// `offsets` of rows + 1. Throws if a cell is given twice or lies outside the matrix.
LRCORE_API void compress(const TripletView<float>& triplets, float* values, std::int32_t* columns,
                         Index* offsets);
LRCORE_API void compress(const TripletView<double>& triplets, double* values, std::int32_t* columns,
                         Index* offsets);

}  // namespace lrcore
