#include <limits>
#include <numeric>

#include "data/lines.hpp"

namespace lrcore {
using namespace detail;
namespace {

template <class Lines>
std::shared_ptr<const Observations::Impl> checked(const Lines& lines, bool lines_are_rows) {
  require(lines.length > 0 && lines.count > 0, "the data is empty");
  require(std::max(lines.length, lines.count) <= std::numeric_limits<std::int32_t>::max(),
          "the data has more than 2147483647 rows or columns");
  auto impl = std::make_shared<Observations::Impl>();
  impl->lines = lines;
  impl->lines_are_rows = lines_are_rows;
  impl->rows = lines_are_rows ? lines.count : lines.length;
  impl->cols = lines_are_rows ? lines.length : lines.count;
  impl->census = take_census(lines, lines_are_rows);
  if (lines.weights == nullptr) return impl;
  impl->census.largest_weight = std::numeric_limits<double>::min();
  for (Index line = 0; line < lines.count; ++line) {
    lines.for_each(line, [&](Index, Index at) {
      const double weight = lines.weights[at];
      require(weight > 0 && std::isfinite(weight), "an observation's weight is not positive");
      impl->census.largest_weight = std::max(impl->census.largest_weight, weight);
    });
  }
  return impl;
}

template <class T>
auto checked(MatrixView<const T> values, const T* weights) {
  require(values.data != nullptr, "the data is a null pointer");
  const bool by_rows = values.col_stride == 1 || values.row_stride != 1;
  if (by_rows) values = values.transposed();
  require((values.row_stride == 1 || values.rows == 1) &&
              (values.col_stride >= values.rows || values.cols == 1),
          "dense data needs contiguous rows or contiguous columns");
  const Index stride = values.cols == 1 ? values.rows : values.col_stride;
  return checked(DenseLines<T>{values.data, weights, values.rows, values.cols, stride}, by_rows);
}

template <class T>
auto checked(SparseView<T> view, const T* weights) {
  require(view.offsets != nullptr && view.rows >= 0 && view.offsets[0] == 0 &&
              std::is_sorted(view.offsets, view.offsets + view.rows + 1),
          "sparse offsets must start at zero and never decrease");
  require(view.offsets[view.rows] == 0 || (view.values != nullptr && view.columns != nullptr),
          "the sparse values or columns are a null pointer");
  return checked(
      SparseLines<T>{view.values, weights, view.cols, view.rows, view.columns, view.offsets}, true);
}

/// Walks along one row or column of dense data, from observation to observation.
template <class T>
struct Cursor {
  const T* values;
  Index step;
  Index position = 0;
  Index passed = 0;

  Index seek(Index number) {
    // Counting a stretch whole has no branch to mispredict.
    while (passed < number) {
      const Index end = position + (number - passed);
      for (; position < end; ++position) passed += std::isnan(values[position * step]) ? 0 : 1;
    }
    while (std::isnan(values[position * step])) ++position;
    return position;
  }
};

/// `rows` of the result are the lines counted along, which are the stored ones if `along`.
template <class Lines>
Entries numbered(const Lines& lines, bool along, const std::vector<Index>& counts,
                 const std::vector<Index>& numbers) {
  Entries entries;
  const auto add = [&](Index line, Index position, Index at) {
    entries.rows.push_back(line);
    entries.cols.push_back(position);
    entries.values.push_back(lines.values[at]);
    entries.weights.push_back(weight_at(lines, at));
  };
  auto next = numbers.begin();
  for (Index line = 0, first = 0; next != numbers.end(); first += counts[line++]) {
    const Index end = first + counts[line];
    if constexpr (kIsDense<Lines>) {
      const Index start = along ? line * lines.stride : line;
      Cursor<ScalarOf<Lines>> cursor{lines.values + start, along ? 1 : lines.stride};
      const bool full = counts[line] == (along ? lines.length : lines.count);
      for (; next != numbers.end() && *next < end; ++next) {
        const Index position = full ? *next - first : cursor.seek(*next - first);
        add(line, position, start + position * cursor.step);
      }
    } else {
      require(along, "sparse observations can be counted only by rows");
      for (; next != numbers.end() && *next < end; ++next) add(line, lines.positions[*next], *next);
    }
  }
  return entries;
}

/// Union-find.
class Groups {
 public:
  explicit Groups(Index size) : parent_(size) { std::iota(parent_.begin(), parent_.end(), 0); }
  /// True if the two were apart.
  bool join(Index a, Index b) {
    a = root(a);
    b = root(b);
    parent_[std::max(a, b)] = std::min(a, b);
    return a != b;
  }
  Index root(Index node) {
    while (parent_[node] != node) node = parent_[node] = parent_[parent_[node]];
    return node;
  }

 private:
  std::vector<Index> parent_;
};

/// Links the positions that share a line, and returns how many groups the occupied ones form.
/// Every occupied line belongs to one of those.
Index link_positions(const Observations::Impl& data, Groups& linked) {
  const auto& by_line = data.lines_are_rows ? data.census.row_counts : data.census.col_counts;
  const auto& by_position = data.lines_are_rows ? data.census.col_counts : data.census.row_counts;
  Index groups =
      std::count_if(by_position.begin(), by_position.end(), [](Index count) { return count > 0; });
  const auto link = [&](const auto& lines) {
    for (Index line = 0; line < lines.count && groups > 1; ++line) {
      if (by_line[line] < 2) continue;
      Index first = -1;
      lines.for_each(line, [&](Index position, Index) {
        if (first < 0) first = position;
        if (linked.join(first, position)) --groups;
      });
    }
  };
  std::visit(link, data.lines);
  return groups;
}

}  // namespace

Observations::Observations(MatrixView<const float> values, const float* weights)
    : impl_(checked(values, weights)) {}
Observations::Observations(MatrixView<const double> values, const double* weights)
    : impl_(checked(values, weights)) {}
Observations::Observations(SparseView<float> values, const float* weights)
    : impl_(checked(values, weights)) {}
Observations::Observations(SparseView<double> values, const double* weights)
    : impl_(checked(values, weights)) {}

Observations detail::with_values(const Observations& data, const void* values) {
  const auto remake = [&](const auto& lines) -> Observations {
    using T = ScalarOf<decltype(lines)>;
    const auto* own = static_cast<const T*>(values);
    if constexpr (kIsDense<decltype(lines)>) {
      const MatrixView<const T> stored{own, lines.length, lines.count, 1, lines.stride};
      return {data.impl().lines_are_rows ? stored.transposed() : stored, lines.weights};
    } else {
      return {SparseView<T>{own, lines.positions, lines.offsets, lines.count, lines.length},
              lines.weights};
    }
  };
  return std::visit(remake, data.impl().lines);
}

Index Observations::rows() const { return impl_->rows; }
Index Observations::cols() const { return impl_->cols; }
const Census& Observations::census() const { return impl_->census; }

Entries Observations::entries(const std::vector<Index>& numbers, Side by) const {
  require(std::is_sorted(numbers.begin(), numbers.end()) &&
              (numbers.empty() || (numbers.front() >= 0 && numbers.back() < census().observed)),
          "the numbers must be in order, and below the count of observations");
  const bool by_rows = by == Side::kRows;
  const auto pick = [&](const auto& lines) {
    return numbered(lines, by_rows == impl_->lines_are_rows,
                    by_rows ? census().row_counts : census().col_counts, numbers);
  };
  Entries entries = std::visit(pick, impl_->lines);
  if (!by_rows) entries.rows.swap(entries.cols);
  return entries;
}

Index Observations::linked_groups() const {
  Groups linked(impl_->length());
  return link_positions(*impl_, linked);
}

std::vector<Index> Observations::column_groups() const {
  require(impl_->lines_are_rows, "the data is not stored by rows");
  Groups linked(cols());
  link_positions(*impl_, linked);
  std::vector<Index> roots(cols());
  for (Index col = 0; col < cols(); ++col) roots[col] = linked.root(col);
  return roots;
}

}  // namespace lrcore
