// Finds a row's outliers: the cells that are far from what the rest of the row predicts for them.
#pragma once

#include "factor/row_posterior.hpp"

namespace lrcore::detail {

/// It keeps nothing from one row, or one sweep, to the next.
class RowScreen {
 public:
  /// One of the row's cells, on the standardised scale.
  struct Cell {
    double expected = 0;  ///< Without the cell itself.
    double size = 0;      ///< Of its residual, in standard deviations of that, where τ is one.
    double odds = 0;      ///< h / (1 - h), where h is its leverage.
    bool is_flagged = false;
  };

  explicit RowScreen(const FactorTables& tables);

  /// Leaves the posterior given the cells that are not flagged.
  void infer(const Line& line);

  [[nodiscard]] const RowPosterior& posterior() const { return posterior_; }
  /// All of the row's cells, and what was found of each.
  [[nodiscard]] const StandardRow& row() const { return row_; }
  [[nodiscard]] const Cell& cell(Index i) const { return cells_[i]; }
  /// The row's standard deviation over the usual one; at least one.
  [[nodiscard]] double scale() const {
    return std::sqrt(std::max(1 / posterior_.precision(), 1.0));
  }
  /// For a skewed column: log((value + knee) / (expected + knee)).
  [[nodiscard]] double log_ratio(Index i) const;

 private:
  void measure();
  void measure_spreads();
  [[nodiscard]] bool is_beyond(Index i, double size, double scale) const;
  Index flag_extremes();
  bool flag_worst(Index& room);
  bool release();

  const FactorTables& tables_;
  RowPosterior posterior_;
  StandardRow row_;
  std::vector<Cell> cells_;
  std::vector<char> left_out_;
  Eigen::ArrayXd fitted_;
  Eigen::ArrayXd spreads_;        // vᵀ S v for each cell.
  Eigen::ArrayXd whole_spreads_;  // The same in a row with no gaps, which all such rows share.
  std::vector<std::int32_t> gathered_;  // The cells whose loadings are the rows of `loadings_`.
  Mat loadings_;
  Mat upper_;
  Mat images_;
};

}  // namespace lrcore::detail
