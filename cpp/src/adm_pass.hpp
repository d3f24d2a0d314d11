// The pass over the data inside AdmSweep.
//
// The target is Z = L + E, and E is no larger than a few thresholds. So only the residual M - L
// needs the data's precision: E, the multiplier and the products with E are single precision, in
// units of the threshold, and still exact to 1e-7 of the error that is left.
#pragma once

#include "buffer.hpp"
#include "lines.hpp"
#include "lrcore/adm_sweep.hpp"

namespace lrcore::detail {

/// P = Zᵀ U, and E P.
struct PowerStep {
  Mat back;
  Mat forth;
};

class AdmPass {
 public:
  explicit AdmPass(const Observations::Impl& data) : data_(data) {}

  /// For L = left · rightᵀ and U = basis. `step.back` must hold LᵀU on entry.
  SweepReport fused(const SweepOptions& options, const In& left, const Mat& right, const Mat& basis,
                    PowerStep& step);
  /// Stores E / ζ, for L = left · rightᵀ.
  SweepReport stored(const SweepOptions& options, const In& left, const Mat& right);
  /// What stored() wrote, in the data's pattern.
  [[nodiscard]] AnyLines correction() const;

 private:
  struct Job;
  SweepReport run(const SweepOptions& options, Job& job);

  const Observations::Impl& data_;
  Buffer<float> multiplier_;
  Buffer<float> correction_;
};

}  // namespace lrcore::detail
