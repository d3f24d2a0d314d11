// Tells dense noise from sparse errors. `sizes` are residuals' magnitudes, and `fitted` is the
// model's degrees of freedom over the number of observations.
//
// Like all of internal/, this is what <lrcore/solve.hpp> shares with the Python package. It is not
// public, and changes between releases.
#pragma once

#include "lrcore/observations.hpp"

namespace lrcore::internal {

constexpr double kSigmasPerMedian = 1.4826;  // For the magnitude of normal noise.
constexpr double kInlierSigmas = 3.5;        // All but one in 2,000 of its values lie within.

/// With linear interpolation.
double quantile(std::vector<double> values, double level);
/// The median of those above zero, or `otherwise`.
double typical_size(std::vector<double> sizes, double otherwise);

double fitted_share(const Census& census, Index rank);
/// The share that is observed, in the rows and columns that have any observation.
double occupancy(const Census& census);
/// The root mean square of a matrix with these singular values.
double entry_size(const std::vector<double>& s, Index rows, Index cols);

/// The noise's standard deviation, from the lower quartile; too high where errors are many. An ℓ1
/// fit makes the `fitted` share of the residuals zero, noise or not, so those are skipped.
LRCORE_API double noise_floor(std::vector<double> sizes, double fitted);
/// The noise's standard deviation, from the residuals within three times it of zero.
LRCORE_API double inlier_noise(std::vector<double> sizes, double fitted);
/// The standard deviations that normal noise rarely exceeds anywhere among so many entries.
LRCORE_API double flag_level(Index count);

/// The weighted residual that neither noise, nor the tolerance, nor rounding explains.
LRCORE_API double error_threshold(const Census& census, const Factors& low_rank, double tolerance,
                                  double rounding, double noise_limit);
/// Drops the components that are within the tolerance of zero.
LRCORE_API Factors without_dust(const Factors& low_rank, double tolerance);
/// The rows or columns that fit far less than is usual, beyond what any of them can fit.
LRCORE_API std::vector<Index> mostly_flagged(const std::vector<Index>& counts,
                                             const std::vector<Index>& flagged, Index rank);

}  // namespace lrcore::internal
