#include "factor/row_screen.hpp"

#include "linalg/gather.hpp"
#include "linalg/products.hpp"

namespace lrcore::detail {
namespace {

// With this many cells for each score, a cell's pull on its own prediction is not worth finding.
constexpr Index kNegligibleLeverage = 100;
// In scales from the column's centre: a value that is extreme, and one that could overflow a fit.
constexpr double kExtreme = 5;
constexpr double kAbsurd = 1e6;
constexpr Index kStrip = kLanes<double>;
constexpr Index kColumns = 4;

}  // namespace

RowScreen::RowScreen(const FactorTables& tables)
    : tables_(tables),
      posterior_(tables),
      row_(tables),
      cells_(tables.cols()),
      left_out_(tables.cols()),
      fitted_(tables.cols()),
      spreads_(tables.cols()),
      upper_(Mat::Zero(tables.rank, tables.rank)) {}

// With T the upper triangle of S, doubled off the diagonal, vᵀ S v = vᵀ T v takes half the work.
void RowScreen::measure_spreads() {
  const Index rank = tables_.rank;
  auto spreads = spreads_.head(row_.count);
  spreads.setZero();
  if (row_.count > kNegligibleLeverage * rank) return;
  const Index rows = ceil_div(row_.count, kStrip) * kStrip;
  if (!std::equal(row_.at.begin(), row_.at.begin() + row_.count, gathered_.begin(),
                  gathered_.end())) {
    gathered_.assign(row_.at.begin(), row_.at.begin() + row_.count);
    if (loadings_.rows() < rows) loadings_.setZero(rows, rank);
    for (Index i = 0; i < row_.count; ++i)
      loadings_.row(i) = tables_.loadings.col(row_.at[i]).head(rank);
    images_.resize(loadings_.rows(), kColumns);
  }
  for (Index k = 0; k < rank; ++k) {
    upper_.col(k).head(k) = 2 * posterior_.covariance().col(k).head(k);
    upper_(k, k) = posterior_.covariance()(k, k);
  }
  for (Index first = 0; first < rank; first += kColumns) {
    const Index width = std::min(kColumns, rank - first);
    multiply_tiles<double>(rows, const_block_of(loadings_),
                           view_of(upper_.block(0, first, first + width, width)), block_of(images_),
                           Update::kAssign);
    for (Index k = 0; k < width; ++k) {
      spreads += loadings_.col(first + k).head(row_.count).array() *
                 images_.col(k).head(row_.count).array();
    }
  }
}

void RowScreen::measure() {
  for (Index i = 0; i < row_.count; ++i) left_out_[i] = cells_[i].is_flagged ? 1 : 0;
  posterior_.infer(row_, left_out_);
  const bool is_whole = posterior_.row().is_whole();
  if (!is_whole || whole_spreads_.size() == 0) measure_spreads();
  if (is_whole && whole_spreads_.size() == 0) whole_spreads_ = spreads_;
  const Eigen::ArrayXd& spreads = is_whole ? whole_spreads_ : spreads_;
  gather_dots(tables_.loadings, row_.at.data(), row_.count, posterior_.scores().data(),
              fitted_.data());
  for (Index i = 0; i < row_.count; ++i) {
    Cell& cell = cells_[i];
    const double precision =
        row_.weights[i] * tables_.columns(row_.at[i], FactorTables::kPrecision);
    const double pull = precision * spreads[i];
    // Without the cell, its residual is r / (1 - h), and the variance of that ψ / (1 - h).
    const double gain = cell.is_flagged ? 1 : 1 / std::max(1 - pull, 1e-12);
    const double residual = gain * (row_.values[i] - fitted_[i]);
    cell.odds = gain * pull;
    cell.expected = cell.is_flagged ? fitted_[i] : row_.values[i] - residual;
    cell.size = std::abs(residual) * std::sqrt(precision / (1 + cell.odds));
  }
}

double RowScreen::log_ratio(Index i) const {
  const auto column = tables_.columns.row(row_.at[i]);
  const double zero = -column[FactorTables::kCentre] * column[FactorTables::kInverseScale];
  const double knee = column[FactorTables::kKnee];
  if (knee == 0) return 0;
  return std::log((std::max(row_.values[i] - zero, 0.0) + knee) /
                  (std::max(cells_[i].expected - zero, 0.0) + knee));
}

// In a skewed column, large values have large errors. So a cell must be far off by ratio too.
bool RowScreen::is_beyond(Index i, double size, double scale) const {
  const auto column = tables_.columns.row(row_.at[i]);
  if (!(size > scale * column[FactorTables::kCut])) return false;
  return column[FactorTables::kKnee] == 0 ||
         row_.values[i] < -column[FactorTables::kCentre] * column[FactorTables::kInverseScale] ||
         std::abs(log_ratio(i)) > column[FactorTables::kLogCut];
}

// An outlier spoils the others' predictions. So only the worst cell goes, and with it those that
// would be beyond their cuts whatever it has done to them.
bool RowScreen::flag_worst(Index& room) {
  Index worst = -1;
  for (Index i = 0; i < row_.count; ++i) {
    const Cell& cell = cells_[i];
    if (!cell.is_flagged && (worst < 0 || cell.size > cells_[worst].size) &&
        is_beyond(i, cell.size, 1))
      worst = i;
  }
  if (worst < 0 || room <= 0) return false;
  const double largest = cells_[worst].size;
  const double reach = largest * std::sqrt(cells_[worst].odds);
  cells_[worst].is_flagged = true;
  --room;
  // Many outliers together reach further than one, so those far below the worst wait their turn.
  constexpr double kAtOnce = 0.25;
  for (Index i = 0; i < row_.count && room > 0; ++i) {
    Cell& cell = cells_[i];
    if (cell.is_flagged || cell.size < kAtOnce * largest) continue;
    cell.is_flagged = is_beyond(i, cell.size - reach * std::sqrt(cell.odds), 1);
    room -= cell.is_flagged ? 1 : 0;
  }
  return true;
}

bool RowScreen::release() {
  bool has_released = false;
  for (Index i = 0; i < row_.count; ++i) {
    Cell& cell = cells_[i];
    if (!cell.is_flagged || std::abs(row_.values[i]) > kAbsurd || is_beyond(i, cell.size, scale()))
      continue;
    cell.is_flagged = false;
    has_released = true;
  }
  return has_released;
}

// Several large outliers in a short row can make sound cells look worse than themselves. So values
// that are extreme on their own, beside the rest of their row too, begin as flagged. Not so in a
// skewed column: its largest values are often sound, and vouch for one another.
Index RowScreen::flag_extremes() {
  auto sizes = fitted_.head(row_.count);
  sizes = row_.values.head(row_.count).abs();
  double limit = kExtreme;
  if ((sizes > limit).any()) {
    const auto median = sizes.begin() + (row_.count - 1) / 2;
    std::nth_element(sizes.begin(), median, sizes.end());
    limit = std::min(limit * std::max(*median, 1.0), kAbsurd);
  }
  Index count = 0;
  for (Index i = 0; i < row_.count; ++i) {
    const auto column = tables_.columns.row(row_.at[i]);
    const bool is_plain =
        column[FactorTables::kKnee] == 0 && std::isfinite(column[FactorTables::kCut]);
    cells_[i].is_flagged = std::abs(row_.values[i]) > (is_plain ? limit : kAbsurd);
    count += cells_[i].is_flagged ? 1 : 0;
  }
  return count;
}

// Cells are flagged as if the row had the usual scale, since outliers would inflate its own. Then
// those return that fit the scale of what is left, which grows with them if the whole row is wide.
void RowScreen::infer(const Line& line) {
  row_.read(line);
  Index room = (row_.count - 1) / 2 - flag_extremes();
  measure();
  while (flag_worst(room)) measure();
  while (release()) measure();
}

}  // namespace lrcore::detail
