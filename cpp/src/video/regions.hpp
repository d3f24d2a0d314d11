// Turns thresholded cells into a mask of whole objects.
#pragma once

#include <functional>

#include "video/image.hpp"

namespace lrcore::detail {

using Bytes = std::vector<std::uint8_t>;

/// The first place from `at` on that is set, or that is clear; `end` if there is none.
Index next_set(const std::uint8_t* row, Index at, Index end);
Index next_clear(const std::uint8_t* row, Index at, Index end);

/// Cells [begin, end) of a row.
struct Run {
  Index row, begin, end;
  [[nodiscard]] Index size() const { return end - begin; }
};

/// Connected components, joined from runs along the rows by union–find, so that the cost follows
/// the objects' outlines.
class Regions {
 public:
  Regions(Index rows, Index cols);

  /// `cells` holds 0 below the threshold, and above it 1 plus the cell's evidence of an object. It
  /// is left as 1 in the regions with enough evidence, with their gaps closed and their holes
  /// filled, if they then have `least_area` cells; and as 0 elsewhere.
  void clean(Bytes& cells, Index least_area);
  /// The runs of the mask's regions over which the sum of `score` is negative.
  std::vector<Run> negative_regions(const Bytes& mask,
                                    const std::function<float(const Run&)>& score);

 private:
  void find_runs(const Bytes& cells, bool set);
  Index root(Index run);
  /// The runs of the regions whose sum of `score` over their runs is under `least`.
  template <class Score>
  std::vector<Run> runs_below(const Score& score, double least);
  void paint(const std::vector<Run>& runs, std::uint8_t value, Bytes& cells) const;
  /// Dilates the mask by a square, and inverts it. Twice, that is a morphological closing.
  void grow_and_invert(Bytes& cells);

  Index rows_;
  Index cols_;
  Index radius_;
  std::vector<Run> runs_;
  std::vector<Index> parents_;
  Bytes spare_;
};

}  // namespace lrcore::detail
