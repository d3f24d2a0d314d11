#pragma once

#include "data/bucket_sort.hpp"
#include "data/lines.hpp"

namespace lrcore::detail {

/// Regroups the observations by position. place(slot, line, offset in the data) stores one; within
/// a position they arrive by increasing line.
template <class Lines, class Place>
void transpose_lines(const Lines& lines, Index* offsets, const Place& place) {
  const int parts = parts_for(lines, 4);
  const auto each = [&](int part, const auto& emit) {
    const Range range = lines.share_of(part, parts);
    for (Index line = range.begin; line < range.end; ++line) {
      lines.for_each(line, [&](Index position, Index at) { emit(position, line, at); });
    }
  };
  bucket_sort(lines.length, parts, offsets, each, place);
}

}  // namespace lrcore::detail
