#include "data/line_reader.hpp"

#include "data/transpose.hpp"

namespace lrcore::detail {
namespace {

using Visit = std::function<void(const Line&)>;

template <class T>
constexpr Index kWidest = 128 / sizeof(T);

/// Room for `lines` lines of up to `length` observations.
struct Room {
  Index pitch;
  Buffer<std::int32_t> at;
  Buffer<double> values;
  Buffer<double> weights;

  // The odd pitch keeps the lines from sharing cache sets.
  Room(Index length, Index lines, bool weighted)
      : pitch((length + 32) / 32 * 32 + 16),
        at(pitch * lines),
        values(pitch * lines),
        weights(weighted ? Buffer<double>(pitch * lines) : Buffer<double>()) {}

  /// Stores every entry and advances only past observed ones: a branch would be mispredicted.
  template <class T>
  EIGEN_ALWAYS_INLINE Index keep(Index slot, const DenseLines<T>& lines, Index source,
                                 Index position) const {
    const T value = lines.values[source];
    at[slot] = static_cast<std::int32_t>(position);
    values[slot] = value;
    if (lines.weights != nullptr) weights[slot] = lines.weights[source];
    return slot + static_cast<Index>(!std::isnan(value));
  }

  [[nodiscard]] Line line(Index index, Index begin, Index end) const {
    const double* own = weights.data() == nullptr ? nullptr : weights.data() + begin;
    return {index, end - begin, at.data() + begin, values.data() + begin, own};
  }
};

template <class T>
void read_along(const DenseLines<T> lines, Range range, Index longest, const Visit& visit) {
  const Room room(longest, 1, lines.weights != nullptr);
  for (Index line = range.begin; line < range.end; ++line) {
    Index slot = 0;
    for (Index i = 0; i < lines.length; ++i)
      slot = room.keep(slot, lines, line * lines.stride + i, i);
    visit(room.line(line, 0, slot));
  }
}

template <class T>
void read_along(const SparseLines<T> lines, Range range, Index longest, const Visit& visit) {
  const bool weighted = lines.weights != nullptr;
  const Room room(std::is_same_v<T, double> ? 0 : longest, 1, weighted);
  for (Index line = range.begin; line < range.end; ++line) {
    const Range span = lines.span(line);
    Line result = room.line(line, 0, span.size());
    result.at = lines.positions + span.begin;
    if constexpr (std::is_same_v<T, double>) {
      result.values = lines.values + span.begin;
      if (weighted) result.weights = lines.weights + span.begin;
    } else {
      std::copy_n(lines.values + span.begin, span.size(), room.values.data());
      if (weighted) std::copy_n(lines.weights + span.begin, span.size(), room.weights.data());
    }
    visit(result);
  }
}

/// Two cache lines' worth of positions, but few enough that their copy is small beside the data.
template <class T>
Index width_across(const DenseLines<T>& lines) {
  return std::clamp<Index>(lines.length / 4, 1, kWidest<T>);
}

template <class T>
void read_across(const DenseLines<T> lines, Range range, Index longest, const Visit& visit) {
  constexpr Index kAhead = 12;
  const Index width = std::min(width_across(lines), range.size());
  const Room room(longest, width, lines.weights != nullptr);
  for (Index first = range.begin; first < range.end; first += width) {
    const Index count = std::min(width, range.end - first);
    Index slots[kWidest<T>];
    for (Index j = 0; j < count; ++j) slots[j] = j * room.pitch;
    for (Index line = 0; line < lines.count; ++line) {
      const Index source = line * lines.stride + first;
      if (line + kAhead < lines.count) {
        for (const Index j : {Index{0}, count / 2, count - 1}) {
          __builtin_prefetch(lines.values + source + kAhead * lines.stride + j);
        }
      }
      for (Index j = 0; j < count; ++j) slots[j] = room.keep(slots[j], lines, source + j, line);
    }
    for (Index j = 0; j < count; ++j) visit(room.line(first + j, j * room.pitch, slots[j]));
  }
}

}  // namespace

LineReader::LineReader(Observations data, bool both_sides)
    : data_(std::move(data)), across_(data_.impl().lines) {
  const auto transpose = [&](const auto& lines) {
    if constexpr (!kIsDense<decltype(lines)>) {
      using T = ScalarOf<decltype(lines)>;
      const Index bytes = lines.stored() * Index{sizeof(T)};
      values_ = Buffer<char>(bytes);
      if (lines.weights != nullptr) weights_ = Buffer<char>(bytes);
      positions_ = Buffer<std::int32_t>(lines.stored());
      offsets_.resize(lines.length + 1);
      auto* values = reinterpret_cast<T*>(values_.data());
      auto* weights = reinterpret_cast<T*>(weights_.data());
      transpose_lines(lines, offsets_.data(), [&](Index slot, Index line, Index at) {
        values[slot] = lines.values[at];
        if (weights != nullptr) weights[slot] = lines.weights[at];
        positions_[slot] = static_cast<std::int32_t>(line);
      });
      across_ = SparseLines<T>{values,       weights,           lines.count,
                               lines.length, positions_.data(), offsets_.data()};
    }
  };
  if (both_sides) std::visit(transpose, data_.impl().lines);
}

std::vector<Range> LineReader::chunks(int side, double entry_cost, double line_cost) const {
  const double total = entry_cost * static_cast<double>(data_.census().observed) +
                       line_cost * static_cast<double>(size(side));
  const int threads = parts_for(total);
  const double share = total / (threads == 1 ? 1 : 8 * threads);
  // Every chunk that is read across dense data costs a pass over it, however narrow it is.
  const auto narrowest = [&](const auto& lines) -> Index {
    if constexpr (kIsDense<decltype(lines)>) {
      if ((side == 0) != data_.impl().lines_are_rows) return width_across(lines);
    }
    return 1;
  };
  const Index least = std::min(std::visit(narrowest, data_.impl().lines), size(side) / threads);
  std::vector<Range> result;
  double done = 0;
  Index begin = 0;
  for (Index line = 0; line + 1 < size(side); ++line) {
    done += entry_cost * static_cast<double>(counts(side)[line]) + line_cost;
    if (done < share * static_cast<double>(result.size() + 1) || line + 1 - begin < least) continue;
    result.push_back({begin, line + 1});
    begin = line + 1;
  }
  result.push_back({begin, size(side)});
  return result;
}

void LineReader::read(int side, Range range, const Visit& visit) const {
  const bool along = (side == 0) == data_.impl().lines_are_rows;
  const Index longest =
      *std::max_element(counts(side).begin() + range.begin, counts(side).begin() + range.end);
  const auto read_lines = [&](const auto& lines) {
    if constexpr (kIsDense<decltype(lines)>) {
      if (!along) return read_across(lines, range, longest, visit);
    }
    read_along(lines, range, longest, visit);
  };
  std::visit(read_lines, along ? data_.impl().lines : across_);
}

}  // namespace lrcore::detail
