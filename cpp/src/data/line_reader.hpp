// The observations of each row, and of each column, whatever the data's storage.
#pragma once

#include <array>
#include <functional>

#include "data/lines.hpp"
#include "linalg/buffer.hpp"

namespace lrcore::detail {

/// One row's or column's observations, by increasing position.
struct Line {
  Index index;
  Index count;
  const std::int32_t* at;
  const double* values;
  const double* weights;  ///< Null if all are one.

  [[nodiscard]] double weight(Index i) const { return weights == nullptr ? 1.0 : weights[i]; }
};

/// Side 0 is the rows, and side 1 the columns. Sparse data is copied once, transposed; dense data
/// is read in place both ways.
class LineReader {
 public:
  /// Without `both_sides`, only the rows of sparse data can be read.
  explicit LineReader(Observations data, bool both_sides = true);

  [[nodiscard]] Index size(int side) const { return side == 0 ? data_.rows() : data_.cols(); }
  [[nodiscard]] const std::vector<Index>& counts(int side) const {
    return side == 0 ? data_.census().row_counts : data_.census().col_counts;
  }
  [[nodiscard]] const Observations& data() const { return data_; }

  /// Ranges of near-equal cost, several for each thread, so that none waits on a few long lines.
  /// Costs are in multiply-adds.
  [[nodiscard]] std::vector<Range> chunks(int side, double entry_cost, double line_cost) const;

  void read(int side, Range range, const std::function<void(const Line&)>& visit) const;

 private:
  Observations data_;
  AnyLines across_;  // For sparse data, the transpose.
  Buffer<char> values_;
  Buffer<char> weights_;
  Buffer<std::int32_t> positions_;
  std::vector<Index> offsets_;
};

/// Calls task(chunk number, range) for each chunk, in parallel.
template <class Task>
void for_chunks(const std::vector<Range>& chunks, const Task& task) {
  run_parts(static_cast<int>(chunks.size()), [&](int chunk) { task(chunk, chunks[chunk]); });
}

}  // namespace lrcore::detail
