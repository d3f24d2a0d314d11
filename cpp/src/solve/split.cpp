#include "solve/split.hpp"

#include "adm/robust_line.hpp"
#include "linalg/basis.hpp"
#include "lrcore/internal/adm_rules.hpp"
#include "lrcore/internal/noise.hpp"

namespace lrcore::detail {
namespace {

/// A regression that fails can be as wrong as the errors are large, and is then undone.
Split with_lines_refitted(const Observations& data, Split split, int side, double threshold) {
  const std::vector<Index> suspects = split.suspects(data.census(), side);
  if (suspects.empty()) return split;
  const Svd svd = imported(split.low_rank, data.rows(), data.cols());
  std::array<Mat, 2> factors{svd.U * svd.s.asDiagonal(), svd.V};
  const auto current = [&] {
    return Split(data, exported(svd_of_product(factors[0], factors[1])), threshold);
  };
  const LineReader lines(data, side == 1);
  const Mat old = factors[side];
  const Mat fresh = robust_lines(lines, side, factors[1 - side], &suspects);
  for (const Index line : suspects) factors[side].row(line) = fresh.row(line);
  Split trial = current();
  bool has_failed = false;
  for (const Index line : suspects) {
    const Index flagged = (side == 0 ? trial.flagged.rows : trial.flagged.cols)[line];
    const Index spare = lines.counts(side)[line] - svd.rank();
    // At least one observation must bear the fit out, beyond those that any line can fit.
    if (5 * flagged <= 4 * spare && flagged < spare) continue;
    factors[side].row(line) = old.row(line);
    has_failed = true;
  }
  if (has_failed) return current();
  return trial;
}

}  // namespace

Split::Split(const Observations& data, Factors estimate, double threshold)
    : low_rank(std::move(estimate)),
      outliers(outliers_beyond(data, low_rank, threshold)),
      flagged{std::vector<Index>(data.rows()), std::vector<Index>(data.cols())} {
  for (const std::int32_t row : outliers.row_of) ++flagged.rows[row];
  for (const std::int32_t col : outliers.col_of) ++flagged.cols[col];
}

std::vector<Index> Split::suspects(const Census& census, int side) const {
  return internal::mostly_flagged(side == 0 ? census.row_counts : census.col_counts,
                                  side == 0 ? flagged.rows : flagged.cols, low_rank.rank());
}

Split repaired(const Observations& data, Split split, double threshold) {
  for (int round = 0; round < internal::kMostRepairs && split.low_rank.rank() > 0; ++round) {
    const std::size_t before = split.outliers.values.size();
    for (const int side : {0, 1})
      split = with_lines_refitted(data, std::move(split), side, threshold);
    if (split.outliers.values.size() >= before) break;
  }
  return split;
}

}  // namespace lrcore::detail
