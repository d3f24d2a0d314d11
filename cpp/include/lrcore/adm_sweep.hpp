#pragma once

#include <limits>
#include <memory>
#include <vector>

#include "lrcore/blocks.hpp"
#include "lrcore/linear_map.hpp"

namespace lrcore {

/// How a pass turns the residual R = M - L into the correction E of the target Z = L + E.
/// With ζ the threshold and w the weight over the largest weight, and E = 0 in gaps:
enum class Influence : std::uint8_t {
  kClip,        ///< E = clip(R, ζ√w): a Huber step.
  kMultiplier,  ///< C = clip(R + ζY, ζ√w), E = C - ζY + C·ζ'/ζ, Y ← C/ζ: an ADM step.
  kReject,      ///< E = w·R where √w·|R| ≤ ζ, and 0 elsewhere: least squares on the inliers.
  kSquare,      ///< E = w·R·ζ'/ζ: a gradient step, with ζ only as a unit. Reports ‖√w·R‖.
  kHuber,       ///< E = √w·clip(√w·R, ζ): a gradient step on Huber's loss of √w·R.
};

struct SweepOptions {
  Influence influence = Influence::kMultiplier;
  double threshold = 1;       ///< ζ, which is λ/μ.
  double next_threshold = 1;  ///< ζ'.
  /// What is clipped beyond reach·ζ is also scaled by reach·ζ/|R + ζY|, so that gross errors lose
  /// their pull. The loss is then logarithmic out there; with infinite reach it is the ℓ1 norm.
  double reach = std::numeric_limits<double>::infinity();
};

struct SweepReport {
  double residual = 0;    ///< ‖M - L - S‖, with S the excess over the threshold.
  double correction = 0;  ///< ‖E‖.
};

/// How far L moved, as root mean squares over the entries. Each row's and column's move is divided
/// by its observed share, as gaps slow it by that much.
struct Movement {
  double overall = 0;
  double worst = 0;  ///< Of the row or column that moved most.
};

/// The alternating direction method for M = L + S with sparse S. L stays in factors, and the only
/// array of the data's size is the multiplier, in single precision. L starts at zero.
class LRCORE_API AdmSweep {
 public:
  explicit AdmSweep(const Observations& data, std::uint64_t seed = 0);
  /// On blocks, only the fused pass is available.
  explicit AdmSweep(const Blocks& data, std::uint64_t seed = 0);
  AdmSweep(const AdmSweep&) = delete;
  AdmSweep& operator=(const AdmSweep&) = delete;
  ~AdmSweep();

  /// One fused pass: updates S and Y, forms Z panel by panel, and takes one power step towards
  /// its `width` leading singular triplets. L is unchanged until accept().
  SweepReport project(const SweepOptions& options, Index width);
  /// What project() found; fewer than `width` values if Z's rank is lower.
  [[nodiscard]] std::vector<double> singular_values() const;
  /// Sets L to the leading `rank` of those triplets.
  Movement accept(Index rank);
  /// The same with these singular values in place of the leading ones, as thresholding gives them.
  Movement accept_shrunk(const std::vector<double>& values);

  /// The unfused pass: updates S and Y and stores Z, for another kernel to project.
  SweepReport form_target(const SweepOptions& options);
  /// The latest Z. It lives as long as the sweep, and can be applied until L changes.
  [[nodiscard]] const LinearMap& target() const;
  Movement set_estimate(const Factors& low_rank);

  [[nodiscard]] const Census& census() const;
  [[nodiscard]] Factors estimate() const;
  /// √w·|M - L| on a fixed random sample of the observations.
  [[nodiscard]] std::vector<double> residual_sample() const;

 private:
  struct Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace lrcore
