// L = left · rightᵀ at the data's stored entries, a cache-sized piece at a time.
#pragma once

#include "data/lines.hpp"
#include "linalg/gather.hpp"
#include "linalg/products.hpp"

namespace lrcore::detail {

constexpr Index kLongestRun = 1024;

/// A run of stored entries in one line.
struct Piece {
  Index line;
  Index first;  ///< Where it starts within the line's stored entries.
  Index size;
  Index source;  ///< Its offset in the data's values and weights.
  Index packed;  ///< Its offset in an array of the stored entries with no padding.
};

template <class Lines>
class EstimatePanels;

template <class T>
class EstimatePanels<DenseLines<T>> {
 public:
  EstimatePanels(const DenseLines<T>& lines, const In& left, const In& right)
      : lines_(lines), left_(left.cast<T>()), right_(right.transpose().cast<T>()) {}
  EstimatePanels(const EstimatePanels&) = delete;
  EstimatePanels& operator=(const EstimatePanels&) = delete;

  /// Calls visit(piece, values of L) until the lines in `range` are covered.
  template <class Visit>
  void for_each(Range range, const Visit& visit) const {
    constexpr Index kWidth = 4;
    constexpr Index kHeight =
        4032 / sizeof(T);  // Whole tiles, and off the cache's critical stride.
    static_assert(kHeight <= kLongestRun);
    alignas(64) T estimate[kHeight * kWidth];
    for (Index line = range.begin; line < range.end; line += kWidth) {
      const Index width = std::min(kWidth, range.end - line);
      for (Index row = 0; row < lines_.length; row += kHeight) {
        const Index size = std::min(kHeight, lines_.length - row);
        const MatrixView<const T> right{right_.data() + line * right_.rows(), right_.rows(), width,
                                        1, right_.rows()};
        multiply_tiles<T>(size, block_of(left_).at(row, 0), right, {estimate, kHeight},
                          Update::kAssign);
        for (Index j = line; j < line + width; ++j) {
          visit(Piece{j, row, size, j * lines_.stride + row, j * lines_.length + row},
                estimate + (j - line) * kHeight);
        }
      }
    }
  }

 private:
  DenseLines<T> lines_;
  InOf<T> left_;  // The caller's own, if that has the data's precision.
  MatrixOf<T> right_;
};

template <class T>
class EstimatePanels<SparseLines<T>> {
 public:
  EstimatePanels(const SparseLines<T>& lines, const In& left, const In& right)
      : lines_(lines), left_(factor_table<T>(left, 0)), right_(factor_table<T>(right, 0)) {}

  template <class Visit>
  void for_each(Range range, const Visit& visit) const {
    constexpr Index kSize = kLongestRun / 2;
    T estimate[kSize];
    for (Index line = range.begin; line < range.end; ++line) {
      const Index begin = lines_.offsets[line];
      for (Index at = begin; at < lines_.offsets[line + 1]; at += kSize) {
        const Index size = std::min(kSize, lines_.offsets[line + 1] - at);
        gather_dots(left_, lines_.positions + at, size, right_.col(line).data(), estimate);
        visit(Piece{line, at - begin, size, at, at}, estimate);
      }
    }
  }

 private:
  SparseLines<T> lines_;
  MatrixOf<T> left_;
  MatrixOf<T> right_;
};

}  // namespace lrcore::detail
