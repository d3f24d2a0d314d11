// What a robust fit must know of each column before it starts.
#pragma once

#include "linalg/common.hpp"
#include "lrcore/observations.hpp"

namespace lrcore::detail {

/// The columns of a profile, which has a row for each line of the data.
struct Profile {
  enum Field : std::uint8_t {
    kMedian,
    kScale,  ///< Zero only if the line is constant.
    kMeanWeight,
    kStep,         ///< The least gap between values, or the usual one from a value that most share.
    kLeastNoise,   ///< The standard deviation of rounding to that step; less if the steps are rare.
    kIsTwoValued,  ///< One or zero.
    kKnee,         ///< The median positive value if the line is skewed and never negative; or zero.
    kFields
  };
};

Mat profile_lines(const Observations& data, int side);

}  // namespace lrcore::detail
