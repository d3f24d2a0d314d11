// Batch alignment, the FRSVT paper's type C. Stacks and images are contiguous, in C order.
//
// Like all of internal/, this is not public, and changes between releases.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "lrcore/frsvt.hpp"

namespace lrcore::internal {

/// (x, y) → (a₀x + a₁y + a₂, a₃x + a₄y + a₅).
using AffineMap = std::array<double, 6>;

enum class Resampling : std::uint8_t {
  kInterpolate,  ///< The spline passes through the pixels, and the edges are repeated.
  kSmooth,       ///< The pixels are the spline's coefficients, and beyond the edges is NaN.
};

/// out(y, x) = the image at map(x, y), by a cubic B-spline that is mirrored at the edges.
LRCORE_API void warp(MatrixView<const float> image, const AffineMap& map, Resampling resampling,
                     MatrixView<float> out);
LRCORE_API void warp(MatrixView<const double> image, const AffineMap& map, Resampling resampling,
                     MatrixView<double> out);

/// -div(∇I / (|∇I| + ε)): the Laplacian after gradient-domain compression (Fattal, Lischinski and
/// Werman). An edge then counts by its area and not by its height, so a hot pixel or a rim weighs
/// little. Differences that touch an unusable pixel are zero, and leave no edge behind.
LRCORE_API void compressed_laplacian(ConstView image, const bool* usable, float* out);

/// Images, rows, columns and channels.
using StackShape = std::array<Index, 4>;

/// Σ αᵢ‖L₍ᵢ₎‖* + λ‖E‖₁, where L₍ᵢ₎ is the unfolding along images, rows or columns.
struct TensorObjective {
  std::array<double, 3> alpha;
  double sparsity;
};

/// Minimises the objective subject to stack = L + E by alternating directions, with a copy of L for
/// each nuclear norm. Each image should have unit length.
class LRCORE_API TensorAdm {
 public:
  /// The distances of L from its copies and from the previous L.
  struct Progress {
    double residual;
    double change;
  };

  /// L starts as the stack. NaN marks a gap, where E costs nothing.
  TensorAdm(const float* stack, const StackShape& shape, const TensorObjective& objective);

  /// Updates the copies, and then L. An iteration is this and `advance`.
  Progress step();
  /// Updates the multipliers, and multiplies μ by `growth`.
  void advance(double growth);
  /// Adds to one image of the stack, and so to L.
  void add(Index image, const float* change);

  [[nodiscard]] double penalty() const { return 1 / threshold_; }
  [[nodiscard]] const std::vector<float>& low_rank() const { return low_rank_; }
  /// L less the mean of what the copies asked for: λ/μ times a subgradient of ‖E‖₁. Zero in gaps.
  [[nodiscard]] const std::vector<float>& clipped() const { return clipped_; }

 private:
  struct Unfolding {
    int axis;
    Frsvt svt;
    std::vector<float> copy;
    std::vector<float> multiplier;  ///< Over μ.
  };
  void threshold(Unfolding& unfolding);

  StackShape shape_;
  TensorObjective objective_;
  double threshold_;  ///< 1/μ.
  std::vector<Unfolding> unfoldings_;
  std::vector<float> stack_, low_rank_, clipped_, scratch_;
};

/// One linearisation of RASL (Peng, Ganesh, Wright, Xu and Ma). With each grey image D at unit
/// length and J its derivatives along the motions, minimises the objective subject to
/// D + J Δ = L + E. A motion is a velocity field on the pixels. Returns Δ, images × motions.
LRCORE_API Matrix alignment_step(const float* stack, const StackShape& shape,
                                 const std::vector<AffineMap>& motions,
                                 const TensorObjective& objective);

}  // namespace lrcore::internal
