#include "factor/row_posterior.hpp"

#include "linalg/gather.hpp"
#include "linalg/packed.hpp"

namespace lrcore::detail {

FactorTables::FactorTables(const ColumnUnits& units)
    : columns(Mat::Zero(static_cast<Index>(units.scales.size()), kFields)) {
  const auto centres = mapped(units.centres);
  const auto scales = mapped(units.scales).array();
  const auto weights = mapped(units.weights).array();
  require(centres.size() == cols() && weights.size() == cols() && centres.allFinite() &&
              scales.allFinite() && (scales >= 0).all() && (weights > 0 || scales == 0).all(),
          "the units need a finite centre and scale, and a positive weight, for each column");
  columns.col(kCentre) = centres;
  columns.col(kInverseScale) = (scales > 0).select(scales.inverse(), 0);
  columns.col(kInverseWeight) = (scales > 0).select(weights.inverse(), 0);
  columns.col(kPrecision).setOnes();
  assign(Mat::Zero(cols(), 1), Mat::Zero(1, cols()));
}

FactorTables::FactorTables(const FactorModel& model) : FactorTables(model.units) {
  const auto noise = mapped(model.noise).array();
  require(model.loadings.rows == cols() && model.rank() >= 0 && noise.size() == cols() &&
              model.moments.rows == packed_size(model.rank() + 1) && model.moments.cols == cols(),
          "the model's parts differ in shape");
  require((noise > 0).all() && model.freedom > 2,
          "the model needs positive noise, and more than two degrees of freedom");
  assign(mapped(model.loadings), mapped(model.moments));
  columns.col(kPrecision) = noise.inverse();
  freedom = model.freedom;
  const OutlierRule& rule = model.rule;
  is_robust = !rule.cuts.empty();
  if (!is_robust) return;
  require(rule.cuts.size() == model.noise.size() && rule.knees.size() == rule.cuts.size() &&
              rule.log_cuts.size() == rule.cuts.size(),
          "the rule for outliers needs its three values for each column");
  columns.col(kCut) = mapped(rule.cuts);
  columns.col(kKnee) = mapped(rule.knees);
  columns.col(kLogCut) = mapped(rule.log_cuts);
}

void FactorTables::assign(const In& new_loadings, const In& new_moments) {
  rank = new_loadings.cols() - 1;
  loadings = factor_table(new_loadings, 0);
  moments.setZero(padded_size<double>(new_moments.rows()), cols());
  moments.topRows(new_moments.rows()) = new_moments;
}

StandardRow::StandardRow(const FactorTables& tables)
    : at(tables.cols()), values(tables.cols()), weights(tables.cols()), tables_(tables) {
  for (std::int32_t col = 0; col < tables.cols(); ++col) {
    if (tables.is_used(col)) used_.push_back(col);
  }
}

void StandardRow::read(const Line& line) {
  const Mat& columns = tables_.columns;
  count = 0;
  for (Index i = 0; i < line.count; ++i) {
    const std::int32_t col = line.at[i];
    if (!tables_.is_used(col)) continue;
    at[count] = col;
    values[count] = (line.values[i] - columns(col, FactorTables::kCentre)) *
                    columns(col, FactorTables::kInverseScale);
    weights[count++] = line.weight(i) * columns(col, FactorTables::kInverseWeight);
  }
  find_gaps();
}

void StandardRow::copy_without(const StandardRow& whole, const std::vector<char>& left_out) {
  Index kept = 0;
  for (Index i = 0; i < whole.count; ++i) {
    at[kept] = whole.at[i];
    values[kept] = whole.values[i];
    weights[kept] = whole.weights[i];
    kept += left_out[i] != 0 ? 0 : 1;
  }
  count = kept;
  find_gaps();
}

void StandardRow::find_gaps() {
  const bool is_even = (weights.head(count) == 1).all();
  is_mostly_seen = is_even && 2 * count > static_cast<Index>(used_.size());
  gaps.clear();
  if (!is_mostly_seen || count == static_cast<Index>(used_.size())) return;
  // A merge without branches, which would be mispredicted at every gap.
  gaps.resize(used_.size());
  Index seen = 0;
  Index missing = 0;
  for (const std::int32_t col : used_) {
    const bool is_seen = at[std::min(seen, count - 1)] == col;
    gaps[missing] = col;
    seen += is_seen ? 1 : 0;
    missing += is_seen ? 0 : 1;
  }
  gaps.resize(missing);
}

RowPosterior::RowPosterior(const FactorTables& tables)
    : tables_(tables),
      row_(tables),
      factors_(tables.cols()),
      sums_(tables.moments.rows()),
      pull_(tables.loadings.rows()),
      scores_(Vec::Unit(tables.loadings.rows(), tables.rank)),
      equations_(tables.rank),
      own_covariance_(Mat::Zero(tables.loadings.rows(), tables.rank + 1)),
      whole_equations_(tables.rank),
      whole_covariance_(own_covariance_) {}

void RowPosterior::factorise(NormalEquations& equations, const Vec& sums, Mat& covariance) const {
  Mat& gram = equations.gram();
  for_packed_columns(tables_.rank + 1, [&](Index j, Index at, Index length) {
    if (j == tables_.rank) return;
    gram.col(j).segment(j, length - 1) = sums.segment(at, length - 1);
    gram(j, j) += 1;
  });
  equations.invert(covariance);
}

void RowPosterior::infer(const Line& line) {
  row_.read(line);
  solve();
}

void RowPosterior::infer(const StandardRow& whole, const std::vector<char>& left_out) {
  row_.copy_without(whole, left_out);
  solve();
}

void RowPosterior::solve() {
  const Index rank = tables_.rank;
  const auto precisions = tables_.columns.col(FactorTables::kPrecision);
  if (row_.is_mostly_seen && whole_sums_.size() == 0) {
    whole_sums_.setZero(sums_.size());
    for (Index col = 0; col < tables_.cols(); ++col) {
      if (tables_.is_used(col)) whole_sums_ += precisions[col] * tables_.moments.col(col);
    }
    factorise(whole_equations_, whole_sums_, whole_covariance_);
  }
  const bool is_whole = row_.is_whole();
  if (row_.is_mostly_seen && !is_whole) {
    const auto count = static_cast<Index>(row_.gaps.size());
    for (Index i = 0; i < count; ++i) factors_[i] = -precisions[row_.gaps[i]];
    sums_ = whole_sums_;
    gather_sum(tables_.moments, row_.gaps.data(), count, factors_.data(), sums_.data());
  }
  for (Index i = 0; i < row_.count; ++i) factors_[i] = row_.weights[i] * precisions[row_.at[i]];
  if (!row_.is_mostly_seen) {
    sums_.setZero();
    gather_sum(tables_.moments, row_.at.data(), row_.count, factors_.data(), sums_.data());
  }
  if (!is_whole) factorise(equations_, sums_, own_covariance_);
  covariance_ = is_whole ? &whole_covariance_ : &own_covariance_;
  const Vec& sums = is_whole ? whole_sums_ : sums_;

  // With a = (v, μ) and precisions p, z minimises |z|² + Σ p E(y - a·(z, 1))².
  auto pulls = factors_.head(row_.count);
  pulls *= row_.values.head(row_.count);
  pull_.setZero();
  gather_sum(tables_.loadings, row_.at.data(), row_.count, pulls.data(), pull_.data());
  const double at_zero = (pulls * row_.values.head(row_.count)).sum() - 2 * pull_[rank] +
                         sums[packed_size(rank + 1) - 1];
  for_packed_columns(rank + 1,
                     [&](Index j, Index at, Index length) { pull_[j] -= sums[at + length - 1]; });
  const double fall = (is_whole ? whole_equations_ : equations_).solve_again(pull_, scores_.data());
  distance_ = std::max(at_zero - fall, 0.0);
}

}  // namespace lrcore::detail
