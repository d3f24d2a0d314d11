// The one pass that checks the data and counts its observations.
#include <limits>
#include <string>

#include "data/lines.hpp"
#include "linalg/simd.hpp"

namespace lrcore::detail {
namespace {

struct LineSummary {
  double largest = 0;
  double fingerprint = 0;  // NaN if the line has a gap.
};

template <bool SkipGaps, class T>
LineSummary summarise(const T* values, Index size) {
  using P = Packet<T>;
  // Scaled down, so that sums of finite values stay finite.
  const P shrink = broadcast<P>(T{0x1p-40});
  const P zero = broadcast<P>(T{});
  P largest[2] = {zero, zero};
  P sum[2] = {zero, zero};
  P sum_of_sums = zero;
  // Weights with no small whole ratio, so that values cannot trade places unseen.
  const auto roots = [](T first) {
    return Eigen::internal::psqrt(Eigen::internal::plset<P>(first));
  };
  const P weights[2] = {roots(101), roots(101 + kLanes<T>)};
  Index i = 0;
  for (; i + 2 * kLanes<T> <= size; i += 2 * kLanes<T>) {
    for (int half = 0; half < 2; ++half) {
      P x = load<P>(values + i + half * kLanes<T>);
      if constexpr (SkipGaps) x = where(Eigen::internal::pcmp_eq(x, x), x);
      largest[half] = pmax(largest[half], pabs(x));
      sum[half] = pmadd(x, shrink, sum[half]);
    }
    sum_of_sums = pmadd(sum[0], weights[0], pmadd(sum[1], weights[1], sum_of_sums));
  }
  LineSummary summary{predux_max(pmax(largest[0], largest[1])), predux(sum_of_sums)};
  for (; i < size; ++i) {
    if (SkipGaps && std::isnan(values[i])) continue;
    summary.largest = std::max<double>(summary.largest, std::abs(values[i]));
    summary.fingerprint += values[i] * 0x1p-40 * static_cast<double>(i + 1);
  }
  return summary;
}

/// Counts for one part: `seen` by position, for the lines that are not `full`.
struct Tally {
  std::vector<std::int32_t> seen;
  Index full = 0;
};

template <class T>
Index count_line(const DenseLines<T>& lines, Index line, Tally& tally, LineSummary& summary) {
  const T* values = lines.values + line * lines.stride;
  summary = summarise<false>(values, lines.length);
  if (!std::isnan(summary.fingerprint)) {
    ++tally.full;
    return lines.length;
  }
  summary = summarise<true>(values, lines.length);
  tally.seen.resize(lines.length);
  std::int32_t* seen = tally.seen.data();
  std::int32_t count = 0;
  for (Index i = 0; i < lines.length; ++i) {
    const std::int32_t present = std::isnan(values[i]) ? 0 : 1;
    seen[i] += present;
    count += present;
  }
  return count;
}

template <class T>
Index count_line(const SparseLines<T>& lines, Index line, Tally& tally, LineSummary& summary) {
  const Index count = lines.offsets[line + 1] - lines.offsets[line];
  tally.seen.resize(lines.length);
  Index previous = -1;
  lines.for_each(line, [&](Index position, Index) {
    require(previous < position && position < lines.length,
            "each sparse row needs strictly increasing columns within the matrix");
    previous = position;
    ++tally.seen[position];
  });
  summary = summarise<false>(lines.values + lines.offsets[line], count);
  require(!std::isnan(summary.fingerprint) || std::isinf(summary.largest),
          "sparse data holds NaN: leave a gap's entry out");
  return count;
}

template <class Lines>
void refuse_infinity(const Lines& lines, Index line, bool lines_are_rows) {
  lines.for_each(line, [&](Index position, Index at) {
    if (!std::isinf(lines.values[at])) return;
    throw std::invalid_argument("entry (" + std::to_string(lines_are_rows ? line : position) +
                                ", " + std::to_string(lines_are_rows ? position : line) + ") is " +
                                (lines.values[at] < 0 ? "-inf" : "inf") +
                                "; values must be finite");
  });
}

template <class Lines>
Census census_of(const Lines& lines, bool lines_are_rows) {
  const int parts = parts_for(lines, 1);
  std::vector<Tally> tallies(parts);
  std::vector<Index> by_line(lines.count);
  std::vector<LineSummary> summaries(lines.count);
  for_shares(lines, parts, [&](int part, Range range) {
    Tally tally;
    for (Index line = range.begin; line < range.end; ++line) {
      by_line[line] = count_line(lines, line, tally, summaries[line]);
    }
    tallies[part] = std::move(tally);
  });

  Census census;
  census.rounding = std::numeric_limits<ScalarOf<Lines>>::epsilon();
  for (Index line = 0; line < lines.count; ++line) {
    if (std::isinf(summaries[line].largest)) refuse_infinity(lines, line, lines_are_rows);
    census.largest = std::max(census.largest, summaries[line].largest);
    census.fingerprint += summaries[line].fingerprint * std::sqrt(line + 101);
    census.observed += by_line[line];
  }
  std::vector<Index> by_position(lines.length);
  for (const Tally& tally : tallies) {
    for (Index i = 0; i < lines.length; ++i) {
      by_position[i] += tally.full + (tally.seen.empty() ? 0 : tally.seen[i]);
    }
  }
  census.row_counts = std::move(by_position);
  census.col_counts = std::move(by_line);
  if (lines_are_rows) census.row_counts.swap(census.col_counts);
  return census;
}

}  // namespace

Census take_census(const AnyLines& lines, bool lines_are_rows) {
  return std::visit([&](const auto& typed) { return census_of(typed, lines_are_rows); }, lines);
}

}  // namespace lrcore::detail
