// A robust answer, and the repair of the rows and columns that it left behind.
#pragma once

#include "solve/driver.hpp"

namespace lrcore::detail {

struct Split {
  Factors low_rank;
  Triplets outliers;
  Margins<Index> flagged;  ///< The outliers in each row and each column.

  Split(const Observations& data, Factors estimate, double threshold);
  /// The rows (side 0) or columns that are mostly flagged.
  [[nodiscard]] std::vector<Index> suspects(const Census& census, int side) const;
};

/// Refits the suspects. Such a line is either ruined, or was left behind by the falling threshold.
/// It had no pull on the others, so a robust regression on their factor recovers it if anything
/// can.
Split repaired(const Observations& data, Split split, double threshold);

}  // namespace lrcore::detail
