// One row's scores under a factor model.
#pragma once

#include "data/line_reader.hpp"
#include "linalg/normal_equations.hpp"
#include "lrcore/factor.hpp"

namespace lrcore::detail {

/// A FactorModel in the form that the passes read.
struct FactorTables {
  /// The columns of `columns`, which has a row for each of the data's.
  enum Field : std::uint8_t {
    kCentre,
    kInverseScale,
    kInverseWeight,
    kPrecision,
    kCut,
    kKnee,
    kLogCut,
    kFields
  };

  Mat columns;
  Mat loadings;  ///< A factor_table() of (v, μ).
  Mat moments;   ///< Packed, and padded likewise.
  Index rank = 0;
  double freedom = 0;
  bool is_robust = false;
  bool weighs_rows = false;  ///< Whether a sweep weighs each row by its τ.

  FactorTables() = default;
  /// With no component, means of zero and unit noise.
  explicit FactorTables(const ColumnUnits& units);
  explicit FactorTables(const FactorModel& model);

  [[nodiscard]] Index cols() const { return columns.rows(); }
  [[nodiscard]] bool is_used(Index col) const { return columns(col, kInverseScale) > 0; }
  /// Takes unpadded loadings, with a row for each column, and packed moments.
  void assign(const In& new_loadings, const In& new_moments);
};

/// A row on the standardised scale, without the columns that are left out.
class StandardRow {
 public:
  explicit StandardRow(const FactorTables& tables);
  void read(const Line& line);
  void copy_without(const StandardRow& whole, const std::vector<char>& left_out);
  [[nodiscard]] bool is_whole() const { return is_mostly_seen && gaps.empty(); }

  Index count = 0;
  std::vector<std::int32_t> at;
  Eigen::ArrayXd values;
  Eigen::ArrayXd weights;

  /// Whether it has no weights and more values than gaps. A sum over its values is then quicker as
  /// a sum over all columns, less one over `gaps`.
  bool is_mostly_seen = false;
  std::vector<std::int32_t> gaps;

 private:
  void find_gaps();

  const FactorTables& tables_;
  std::vector<std::int32_t> used_;
};

class RowPosterior {
 public:
  explicit RowPosterior(const FactorTables& tables);
  void infer(const Line& line);
  void infer(const StandardRow& whole, const std::vector<char>& left_out);

  [[nodiscard]] const StandardRow& row() const { return row_; }
  /// (z, 1), padded as the loadings are.
  [[nodiscard]] const Vec& scores() const { return scores_; }
  /// The covariance of (z, 1) where τ is one.
  [[nodiscard]] const Mat& covariance() const { return *covariance_; }
  [[nodiscard]] double distance() const { return distance_; }
  /// The posterior means of τ and of 1 / τ.
  [[nodiscard]] double precision() const { return freedom() / (tables_.freedom + distance_); }
  [[nodiscard]] double variance() const { return (tables_.freedom + distance_) / (freedom() - 2); }

 private:
  [[nodiscard]] double freedom() const { return tables_.freedom + static_cast<double>(row_.count); }
  void solve();
  void factorise(NormalEquations& equations, const Vec& sums, Mat& covariance) const;

  const FactorTables& tables_;
  StandardRow row_;
  Eigen::ArrayXd factors_;
  Vec sums_;  // Σ precision · moments, over the row's values.
  Vec pull_;
  Vec scores_;
  NormalEquations equations_;
  Mat own_covariance_;
  const Mat* covariance_ = nullptr;
  double distance_ = 0;

  // The same for a row with no gaps, which all such rows share.
  Vec whole_sums_;
  NormalEquations whole_equations_;
  Mat whole_covariance_;
};

}  // namespace lrcore::detail
