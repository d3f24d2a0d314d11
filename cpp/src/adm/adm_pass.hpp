// The pass over the data inside AdmSweep.
//
// The target is Z = L + E, and E is no larger than a few thresholds. So only the residual M - L
// needs the data's precision: E, the multiplier and the products with E are single precision, in
// units of the threshold, and still exact to 1e-7 of the error that is left.
#pragma once

#include "data/lines.hpp"
#include "linalg/buffer.hpp"
#include "lrcore/adm_sweep.hpp"

namespace lrcore::detail {

/// P = Zᵀ U, and E P.
struct PowerStep {
  Mat back;
  Mat forth;
  SweepReport report;
};

class AdmPass {
 public:
  /// For a block, `largest_weight` is the whole matrix's and the multiplier is the caller's.
  AdmPass(Observations data, double largest_weight, float* multiplier = nullptr)
      : data_(std::move(data)), largest_weight_(largest_weight), multiplier_(multiplier) {}

  /// For L = left · rightᵀ and U = basis. `back` is LᵀU.
  PowerStep fused(const SweepOptions& options, const In& left, const Mat& right, const Mat& basis,
                  Mat back);
  /// For U = basis, and L = its first columns · rightᵀ.
  PowerStep fused(const SweepOptions& options, const Mat& right, const Mat& basis);
  /// Stores E / ζ, for L = left · rightᵀ.
  SweepReport stored(const SweepOptions& options, const In& left, const Mat& right);
  /// What stored() wrote, in the data's pattern.
  [[nodiscard]] AnyLines correction() const;

 private:
  struct Job;
  SweepReport run(const SweepOptions& options, Job& job);

  Observations data_;
  double largest_weight_;
  float* multiplier_;
  Buffer<float> own_multiplier_;
  Buffer<float> correction_;
};

}  // namespace lrcore::detail
