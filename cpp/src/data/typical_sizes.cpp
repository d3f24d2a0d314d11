#include <numeric>

#include "data/lines.hpp"

namespace lrcore {
using namespace detail;
namespace {

constexpr Index kSamples = 32;

/// Calls visit(i) for every i below `size`, in a well-spread order, until it returns false.
template <class Visit>
void scattered(Index size, const Visit& visit) {
  Index step = static_cast<Index>(0.618 * static_cast<double>(size)) + 1;
  while (std::gcd(step, size) > 1) ++step;
  for (Index done = 0, i = 0; done < size && visit(i); ++done) {
    i += step;
    if (i >= size) i -= size;
  }
}

/// The lower quartile of kSamples values or fewer.
template <class T>
double lower_quartile(T* values, Index count) {
  if (count == 0) return 0;
  // Ranking by counting vectorises, and has none of a sort's mispredicted branches.
  std::fill(values + count, values + kSamples, std::numeric_limits<T>::infinity());
  const auto wanted = static_cast<int>(count / 4);
  T result = 0;
  for (Index i = 0; i < count; ++i) {
    int below = 0;
#pragma omp simd reduction(+ : below)
    for (Index j = 0; j < kSamples; ++j) below += values[j] < values[i] ? 1 : 0;
    result = std::max(result, below <= wanted ? values[i] : T{});
  }
  return result;
}

template <class Lines>
std::vector<double> line_sizes(const Lines& lines, int parts) {
  std::vector<double> sizes(lines.count);
  for_shares(lines, parts, [&](int, Range range) {
    ScalarOf<Lines> found[kSamples];
    for (Index line = range.begin; line < range.end; ++line) {
      const Range span = lines.span(line);
      Index count = 0;
      scattered(span.size(), [&](Index i) {
        found[count] = std::abs(lines.values[span.begin + i]);
        if (found[count] > 0) ++count;
        return count < kSamples;
      });
      sizes[line] = lower_quartile(found, count);
    }
  });
  return sizes;
}

template <class Lines>
std::vector<double> position_sizes(const Lines& lines, int parts) {
  std::vector<double> sizes(lines.length);
  // Dense positions are taken a cache-sized group at a time; sparse ones cannot be picked out.
  const Index group = kIsDense<Lines> ? 512 : lines.length;
  const Index groups = ceil_div(lines.length, group);
  run_parts(parts, [&](int part) {
    const Range range = share(groups, part, parts);
    for (Index first = range.begin * group; first < range.end * group; first += group) {
      const Index size = std::min(group, lines.length - first);
      MatrixOf<ScalarOf<Lines>> found(kSamples, size);
      std::vector<Index> counts(size);
      Index unfilled = size;
      scattered(lines.count, [&](Index line) {
        const Range span = lines.span(line);
        for (Index i = first; i < std::min(first + size, span.size()); ++i) {
          const Index at = lines.position(line, i) - first;
          const auto magnitude = std::abs(lines.values[span.begin + i]);
          if (counts[at] == kSamples || !(magnitude > 0)) continue;
          found(counts[at], at) = magnitude;
          if (++counts[at] == kSamples) --unfilled;
        }
        return unfilled > 0;
      });
      for (Index i = 0; i < size; ++i) sizes[first + i] = lower_quartile(&found(0, i), counts[i]);
    }
  });
  return sizes;
}

}  // namespace

std::vector<Index> sampling_order(Index size, Index count) {
  std::vector<Index> order;
  scattered(size, [&](Index i) {
    if (static_cast<Index>(order.size()) >= count) return false;
    order.push_back(i);
    return true;
  });
  return order;
}

Margins<double> typical_sizes(const Observations& data) {
  const int parts = parts_for(static_cast<double>((data.rows() + data.cols()) * kSamples * 8));
  const auto measure = [&](const auto& lines) {
    return data.impl().margins(position_sizes(lines, parts), line_sizes(lines, parts));
  };
  return std::visit(measure, data.impl().lines);
}

}  // namespace lrcore
