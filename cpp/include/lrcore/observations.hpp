#pragma once

#include <limits>
#include <memory>
#include <vector>

#include "lrcore/matrix.hpp"

namespace lrcore {

enum class Side : std::uint8_t { kRows, kColumns };

/// What one pass over the data found.
struct Census {
  Index observed = 0;
  std::vector<Index> row_counts;
  std::vector<Index> col_counts;
  double largest = 0;  ///< Largest magnitude.
  double largest_weight = 1;
  double fingerprint = 0;  ///< A position-weighted sum: it sees any change beyond its rounding.
  double rounding = std::numeric_limits<double>::epsilon();  ///< Of the data's type.
};

/// Observed entries, in triplet form.
struct Entries {
  std::vector<Index> rows;
  std::vector<Index> cols;
  std::vector<double> values;
  std::vector<double> weights;
};

/// A checked view of the data, which every kernel reads in place. The caller's memory must outlive
/// it and the kernels made from it. Copies are cheap.
///
/// Weights are optional, positive where the data is observed, laid out as the values are, and
/// multiply squared residuals. Constructors throw std::invalid_argument on infinite values.
class LRCORE_API Observations {
 public:
  /// Dense data with contiguous rows or columns. NaN marks a gap.
  Observations(MatrixView<const float> values, const float* weights = nullptr);
  Observations(MatrixView<const double> values, const double* weights = nullptr);
  template <class T,
            std::enable_if_t<std::is_same_v<T, float> || std::is_same_v<T, double>, int> = 0>
  Observations(MatrixView<T> values, const std::remove_const_t<T>* weights = nullptr)
      : Observations(MatrixView<const T>(values), weights) {}
  /// Sparse data. An absent entry is a gap.
  Observations(SparseView<float> values, const float* weights = nullptr);
  Observations(SparseView<double> values, const double* weights = nullptr);

  [[nodiscard]] Index rows() const;
  [[nodiscard]] Index cols() const;
  [[nodiscard]] const Census& census() const;

  /// The observations with these numbers, counted along each row in turn, or each column. The
  /// numbers must not decrease. Sparse data can be counted only by rows.
  [[nodiscard]] Entries entries(const std::vector<Index>& numbers, Side by = Side::kRows) const;

  /// How many groups of rows and columns share no observation. Empty ones are not counted.
  [[nodiscard]] Index linked_groups() const;
  /// For data stored by rows: the first column that each column is linked with.
  [[nodiscard]] std::vector<Index> column_groups() const;

  struct Impl;
  [[nodiscard]] const Impl& impl() const { return *impl_; }

 private:
  std::shared_ptr<const Impl> impl_;
};

/// One number for each row, and one for each column.
template <class T>
struct Margins {
  std::vector<T> rows;
  std::vector<T> cols;
};

/// The lower quartile of up to 32 magnitudes that are not zero; zero if there are none.
LRCORE_API Margins<double> typical_sizes(const Observations& data);
/// The first `count` places that it looks at, in a row or column of this size.
LRCORE_API std::vector<Index> sampling_order(Index size, Index count);

/// Writes M - L where √weight·|M - L| > threshold, and zero elsewhere and in gaps. `out` has the
/// data's precision; for dense data its order, without padding, and for sparse data its pattern.
/// Returns how many there are.
LRCORE_API Margins<Index> gross_errors(const Observations& data, const Factors& low_rank,
                                       double threshold, float* out);
LRCORE_API Margins<Index> gross_errors(const Observations& data, const Factors& low_rank,
                                       double threshold, double* out);

}  // namespace lrcore
