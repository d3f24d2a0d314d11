#include <limits>
#include <numeric>

#include "lines.hpp"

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
  return checked(
      SparseLines<T>{view.values, weights, view.cols, view.rows, view.columns, view.offsets}, true);
}

template <class Lines>
void add_entry(const Lines& lines, Index line, Index position, Index at, Entries& entries) {
  entries.rows.push_back(position);
  entries.cols.push_back(line);
  entries.values.push_back(lines.values[at]);
  entries.weights.push_back(weight_at(lines, at));
}

template <class T>
void draw(const DenseLines<T>& lines, Rng& rng, Entries& entries) {
  const auto cell = static_cast<Index>(rng() % lines.stored());
  const Index line = cell / lines.length;
  const Index position = cell % lines.length;
  const Index at = line * lines.stride + position;
  if (!std::isnan(lines.values[at])) add_entry(lines, line, position, at, entries);
}

template <class T>
void draw(const SparseLines<T>& lines, Rng& rng, Entries& entries) {
  const auto at = static_cast<Index>(rng() % lines.stored());
  const Index line =
      std::upper_bound(lines.offsets, lines.offsets + lines.count, at) - lines.offsets - 1;
  add_entry(lines, line, lines.positions[at], at, entries);
}

/// Union-find over rows and columns.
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

 private:
  Index root(Index node) {
    while (parent_[node] != node) node = parent_[node] = parent_[parent_[node]];
    return node;
  }
  std::vector<Index> parent_;
};

}  // namespace

Observations::Observations(MatrixView<const float> values, const float* weights)
    : impl_(checked(values, weights)) {}
Observations::Observations(MatrixView<const double> values, const double* weights)
    : impl_(checked(values, weights)) {}
Observations::Observations(SparseView<float> values, const float* weights)
    : impl_(checked(values, weights)) {}
Observations::Observations(SparseView<double> values, const double* weights)
    : impl_(checked(values, weights)) {}

Index Observations::rows() const { return impl_->rows; }
Index Observations::cols() const { return impl_->cols; }
const Census& Observations::census() const { return impl_->census; }

Entries Observations::sample(Index count, std::uint64_t seed) const {
  Entries entries;
  const auto fill = [&](const auto& lines) {
    if (census().observed > 2 * count) {
      Rng rng(seed);
      while (static_cast<Index>(entries.rows.size()) < count) draw(lines, rng, entries);
      return;
    }
    for (Index line = 0; line < lines.count; ++line) {
      lines.for_each(line, [&](Index i, Index at) { add_entry(lines, line, i, at, entries); });
    }
  };
  std::visit(fill, impl_->lines);
  if (impl_->lines_are_rows) entries.rows.swap(entries.cols);
  return entries;
}

Index Observations::linked_groups() const {
  const auto occupied = [](const std::vector<Index>& counts) {
    return std::count_if(counts.begin(), counts.end(), [](Index count) { return count > 0; });
  };
  const auto& by_line = impl_->lines_are_rows ? census().row_counts : census().col_counts;
  const auto& by_position = impl_->lines_are_rows ? census().col_counts : census().row_counts;
  // Every occupied line joins some position's group, so linking the positions is enough.
  Index groups = occupied(by_position);
  Groups linked(impl_->length());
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
  std::visit(link, impl_->lines);
  return groups;
}

}  // namespace lrcore
