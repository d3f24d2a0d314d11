// The frames' coefficients, and so the background's rank, from a robust factorisation at the
// probes.
#pragma once

#include "video/mode.hpp"
#include "video/robust_fits.hpp"
#include "video/scene.hpp"

namespace lrcore::detail {

/// Each frame's overall gain against the mode. `values` has a column for each frame.
Eigen::RowVectorXf gains_against(const Mode& mode, const FloatMat& values,
                                 const std::vector<Index>& probes);

/// A column of coefficients for each frame, the gain first. A `rank` of 0 adds rows for as long as
/// they are changes of light. It uses the scene's probes and their tolerance.
FloatMat all_lights(const std::vector<Image>& sample, const Scene& scene, const Mode& mode,
                    Index rank);

}  // namespace lrcore::detail
