// The two halves of a robust factorisation of frames: values ≈ basis · lights, where a frame's
// "light" is its vector of coefficients.
//
// Cells are gathered a channel at a time: row c · cells + p holds channel c of cell p. A cell's
// channels share one weight, since an object hides them together.
#pragma once

#include "video/image.hpp"

namespace lrcore::detail {

/// Keeps a division by a sum of squares finite. Cells are near 1.
constexpr float kTiny = 1e-12F;

/// Cells spread over the picture, enough to fix a frame's few coefficients.
std::vector<Index> spread_probes(Index area);
Eigen::VectorXf gathered(const Image& image, const std::vector<Index>& cells);
/// One image to a column.
FloatMat gathered(const std::vector<Image>& images, const std::vector<Index>& cells);

/// The least change that counts, however low the noise: an encoder's key frames move a still
/// picture by about this share of its own contrast.
float faintest_change(const FloatMat& values);

/// Each cell's mean square residual, over the square of its tolerance; a column for each frame.
Eigen::ArrayXXf misfits(const FloatMat& residuals, const Floats& tolerance);

/// The coefficients that most cells agree with, at whatever noise level they have.
Eigen::VectorXf majority_fit(const FloatMat& basis, const Eigen::VectorXf& values, Index channels);

/// The coefficients that most cells agree with to within their tolerance, even if those are a
/// minority. Each column of `known` is a guess. A stream's `last` answer is followed unless
/// another is much better.
Eigen::VectorXf fit_light(const FloatMat& basis, const Eigen::VectorXf& values,
                          const Floats& tolerance, const FloatMat& known,
                          const Eigen::VectorXf& last = {});

/// Improves each cell's row of the basis under Cauchy's loss. Frames far from the start count
/// only for what the near ones leave open, such as the look of a lamp that is off in those.
/// `trust` is a weight for each frame, or empty.
void fit_cells(const FloatMat& values, const FloatMat& lights, const Floats& tolerance,
               FloatMat& basis, const Floats& trust = {});

}  // namespace lrcore::detail
