#include "video/regions.hpp"

#include <cstring>
#include <numeric>

namespace lrcore::detail {
namespace {

constexpr Index kCellsPerGap = 120;  // Of the shorter side: the radius of the gaps that are closed.

void merge_into(std::uint8_t* __restrict to, const std::uint8_t* __restrict from, Index count) {
  for (Index i = 0; i < count; ++i) to[i] |= from[i];
}

}  // namespace

Index next_set(const std::uint8_t* row, Index at, Index end) {
  constexpr Index kWord = sizeof(std::uint64_t);
  for (std::uint64_t word = 0; at + kWord <= end; at += kWord) {
    std::memcpy(&word, row + at, kWord);
    if (word != 0) break;
  }
  while (at < end && row[at] == 0) ++at;
  return at;
}

Index next_clear(const std::uint8_t* row, Index at, Index end) {
  const void* found = std::memchr(row + at, 0, end - at);
  return found == nullptr ? end : static_cast<const std::uint8_t*>(found) - row;
}

Regions::Regions(Index rows, Index cols)
    : rows_(rows),
      cols_(cols),
      radius_(std::max<Index>((std::min(rows, cols) + kCellsPerGap / 2) / kCellsPerGap, 1)),
      spare_(rows * (cols + 2 * radius_)) {}

template <class Score>
std::vector<Run> Regions::runs_below(const Score& score, double least) {
  const auto count = static_cast<Index>(runs_.size());
  std::vector<double> sums(count);
  for (Index run = 0; run < count; ++run) sums[root(run)] += static_cast<double>(score(runs_[run]));
  std::vector<Run> below;
  for (Index run = 0; run < count; ++run) {
    if (sums[root(run)] < least) below.push_back(runs_[run]);
  }
  return below;
}

void Regions::clean(Bytes& cells, Index least_area) {
  // In cells at the high threshold. Less is a speck, or a leaf in the sun.
  constexpr double kEvidence = 24;
  find_runs(cells, true);
  const auto evidence = [&](const Run& run) {
    const std::uint8_t* first = &cells[run.row * cols_ + run.begin];
    return std::accumulate(first, first + run.size(), -run.size());
  };
  const auto weak = runs_below(evidence, kEvidence);
  paint(runs_, 1, cells);
  paint(weak, 0, cells);
  grow_and_invert(cells);
  grow_and_invert(cells);
  // A hole is a still region that touches no border.
  find_runs(cells, false);
  const auto on_border = [&](const Run& run) {
    return run.row == 0 || run.row == rows_ - 1 || run.begin == 0 || run.end == cols_;
  };
  paint(runs_below(on_border, 1), 1, cells);
  if (least_area <= 1) return;
  find_runs(cells, true);
  paint(runs_below(std::mem_fn(&Run::size), static_cast<double>(least_area)), 0, cells);
}

std::vector<Run> Regions::negative_regions(const Bytes& mask,
                                           const std::function<float(const Run&)>& score) {
  find_runs(mask, true);
  return runs_below(score, 0);
}

void Regions::find_runs(const Bytes& cells, bool set) {
  const auto start = set ? next_set : next_clear;
  const auto stop = set ? next_clear : next_set;
  runs_.clear();
  parents_.clear();
  Range above;
  for (Index y = 0; y < rows_; ++y) {
    const std::uint8_t* row = cells.data() + y * cols_;
    for (Index x = start(row, 0, cols_); x < cols_; x = start(row, x, cols_)) {
      const auto run = static_cast<Index>(runs_.size());
      const Index end = stop(row, x, cols_);
      runs_.push_back({y, x, end});
      parents_.push_back(run);
      while (above.begin < above.end && runs_[above.begin].end <= x) ++above.begin;
      for (Index other = above.begin; other < above.end && runs_[other].begin < end; ++other) {
        const Index joined = root(other);
        parents_[root(run)] = joined;
      }
      x = end;
    }
    above = {above.end, static_cast<Index>(runs_.size())};
  }
}

Index Regions::root(Index run) {
  while (parents_[run] != run) {
    parents_[run] = parents_[parents_[run]];
    run = parents_[run];
  }
  return run;
}

void Regions::paint(const std::vector<Run>& runs, std::uint8_t value, Bytes& cells) const {
  for (const Run& run : runs) std::fill_n(&cells[run.row * cols_ + run.begin], run.size(), value);
}

void Regions::grow_and_invert(Bytes& cells) {
  // With blank margins between the rows, the whole mask moves in one pass.
  const Index pitch = cols_ + 2 * radius_;
  const Index size = rows_ * pitch;
  const Index cols = cols_;
  Bytes grown(size);
  for (Index y = 0; y < rows_; ++y) {
    std::copy_n(cells.data() + y * cols, cols, spare_.data() + y * pitch + radius_);
  }
  for (Index x = 0; x <= 2 * radius_; ++x) merge_into(grown.data(), spare_.data() + x, size - x);
  Bytes tall = grown;
  for (Index y = 1; y <= std::min(radius_, rows_ - 1); ++y) {
    merge_into(tall.data(), grown.data() + y * pitch, size - y * pitch);
    merge_into(tall.data() + y * pitch, grown.data(), size - y * pitch);
  }
  for (Index y = 0; y < rows_; ++y) {
    const std::uint8_t* from = tall.data() + y * pitch;
    std::uint8_t* to = cells.data() + y * cols;
    for (Index x = 0; x < cols; ++x) to[x] = from[x] ^ 1U;
  }
}

}  // namespace lrcore::detail
