#pragma once

#include "lrcore/observations.hpp"

namespace lrcore {

/// Fits every row x of the data, on its own, as x ≈ basis · c despite gaps and gross errors: an ℓ1
/// fit, then least squares on the entries that agree with it. `basis` is cols × k, and the result
/// rows × k. A row with too few observations gets the smallest c that fits.
LRCORE_API Matrix robust_coefficients(const Observations& data, ConstView basis);

}  // namespace lrcore
