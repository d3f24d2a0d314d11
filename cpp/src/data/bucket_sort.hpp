#pragma once

#include <utility>
#include <vector>

#include "linalg/parallel.hpp"

namespace lrcore::detail {

/// A stable, parallel counting sort. each(part, emit) calls emit(key, payload...) for that part's
/// items, the same way both times it is called; place(slot, payload...) stores one. Fills
/// keys + 1 offsets.
template <class Each, class Place>
void bucket_sort(Index keys, int parts, Index* offsets, const Each& each, const Place& place) {
  std::vector<std::vector<Index>> slots(parts);
  run_parts(parts, [&](int part) {
    slots[part].assign(keys, 0);
    each(part, [counts = slots[part].data()](Index key, auto...) { ++counts[key]; });
  });
  Index total = 0;
  for (Index key = 0; key < keys; ++key) {
    offsets[key] = total;
    for (auto& own : slots) total += std::exchange(own[key], total);
  }
  offsets[keys] = total;
  run_parts(parts, [&](int part) {
    each(part, [&, next = slots[part].data()](Index key, auto... payload) {
      place(next[key]++, payload...);
    });
  });
}

}  // namespace lrcore::detail
