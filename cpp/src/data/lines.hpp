// The data as the kernels see it: a sequence of contiguous lines. Where the lines are the caller's
// rows, a kernel works on the transpose and swaps its factors at the boundary.
#pragma once

#include <variant>

#include "linalg/common.hpp"
#include "linalg/parallel.hpp"
#include "lrcore/observations.hpp"

namespace lrcore {
namespace detail {

template <class T>
struct DenseLines {
  using Scalar = T;
  const T* values;
  const T* weights;
  Index length;
  Index count;
  Index stride;

  [[nodiscard]] Index stored() const { return length * count; }
  [[nodiscard]] Range share_of(int part, int parts) const { return share(count, part, parts); }
  [[nodiscard]] auto matrix() const {
    return Eigen::Map<const MatrixOf<T>, 0, Eigen::OuterStride<>>(values, length, count,
                                                                  Eigen::OuterStride<>(stride));
  }
  [[nodiscard]] Range span(Index line) const { return {line * stride, line * stride + length}; }
  /// The position in its line of a line's i-th stored entry.
  [[nodiscard]] Index position(Index /*line*/, Index i) const { return i; }
  /// Calls visit(position in the line, offset in values and weights) for each observation.
  template <class Visit>
  void for_each(Index line, const Visit& visit) const {
    for (Index i = 0, at = line * stride; i < length; ++i, ++at) {
      if (!std::isnan(values[at])) visit(i, at);
    }
  }
};

template <class T>
struct SparseLines {
  using Scalar = T;
  const T* values;
  const T* weights;
  Index length;
  Index count;
  const std::int32_t* positions;
  const Index* offsets;

  [[nodiscard]] Index stored() const { return offsets[count]; }
  /// Parts of near-equal entry counts, however uneven the lines are.
  [[nodiscard]] Range share_of(int part, int parts) const {
    const auto cut = [&](int at) -> Index {
      if (at == parts) return count;
      return std::lower_bound(offsets, offsets + count, stored() * at / parts) - offsets;
    };
    return {cut(part), cut(part + 1)};
  }
  [[nodiscard]] Range span(Index line) const { return {offsets[line], offsets[line + 1]}; }
  [[nodiscard]] Index position(Index line, Index i) const { return positions[offsets[line] + i]; }
  template <class Visit>
  void for_each(Index line, const Visit& visit) const {
    for (Index at = offsets[line]; at < offsets[line + 1]; ++at) visit(Index{positions[at]}, at);
  }
};

using AnyLines =
    std::variant<DenseLines<float>, DenseLines<double>, SparseLines<float>, SparseLines<double>>;

template <class Lines>
using ScalarOf = typename std::decay_t<Lines>::Scalar;
template <class Lines>
inline constexpr bool kIsDense = std::is_same_v<std::decay_t<Lines>, DenseLines<ScalarOf<Lines>>>;

template <class Lines>
double weight_at(const Lines& lines, Index at) {
  return lines.weights == nullptr ? 1.0 : lines.weights[at];
}

/// Calls task(part, lines of that part) in parallel.
template <class Lines, class Task>
void for_shares(const Lines& lines, int parts, const Task& task) {
  run_parts(parts, [&](int part) { task(part, lines.share_of(part, parts)); });
}

/// The parts for a pass that costs about `work` multiply-adds for each stored entry.
template <class Lines>
int parts_for(const Lines& lines, Index work) {
  const int parts = parts_for(static_cast<double>(lines.stored()) * static_cast<double>(work));
  return static_cast<int>(std::min<Index>(parts, lines.count));
}

Census take_census(const AnyLines& lines, bool lines_are_rows);

/// The same cells, with other values of the same type and layout.
Observations with_values(const Observations& data, const void* values);

/// All that a kernel needs to know of the data, but for its values.
struct Layout {
  bool lines_are_rows = false;
  Index rows = 0;
  Index cols = 0;
  Census census;

  [[nodiscard]] Index length() const { return lines_are_rows ? cols : rows; }
  [[nodiscard]] Index count() const { return lines_are_rows ? rows : cols; }
  /// Turns the caller's factors into those of the length × count matrix, or back.
  [[nodiscard]] Svd oriented(Svd svd) const {
    if (lines_are_rows) svd.U.swap(svd.V);
    return svd;
  }
  template <class T>
  [[nodiscard]] Margins<T> margins(std::vector<T> by_position, std::vector<T> by_line) const {
    if (lines_are_rows) by_position.swap(by_line);
    return {std::move(by_position), std::move(by_line)};
  }
};

}  // namespace detail

struct Observations::Impl : detail::Layout {
  detail::AnyLines lines;
};

}  // namespace lrcore
