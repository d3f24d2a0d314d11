// The entry-wise step of a robust pass: from residuals to the correction, in threshold units.
#pragma once

#include <cmath>

#include "lrcore/adm_sweep.hpp"

namespace lrcore::detail {

struct InfluenceSums {
  double residual = 0;
  double correction = 0;
};

template <class T>
struct InfluenceRun {
  Index size;
  const T* values;
  const T* weights;  ///< May be null.
  const T* estimate;
  float* multiplier;  ///< Used by Influence::kMultiplier only.
  float* correction;
};

struct InfluenceRule {
  Influence influence;
  double inverse_threshold;
  double inverse_weight;
  float ratio;  ///< ζ'/ζ.
  float reach;

  template <class T>
  void operator()(const InfluenceRun<T>& run, InfluenceSums& sums) const {
    run.weights == nullptr ? choose<false>(run, sums) : choose<true>(run, sums);
  }

 private:
  template <bool Weighted, class T>
  void choose(const InfluenceRun<T>& run, InfluenceSums& sums) const {
    if (influence == Influence::kMultiplier) {
      apply<Influence::kMultiplier, Weighted>(run, sums);
    } else if (influence == Influence::kClip) {
      apply<Influence::kClip, Weighted>(run, sums);
    } else if (influence == Influence::kSquare) {
      apply<Influence::kSquare, Weighted>(run, sums);
    } else {
      apply<Influence::kReject, Weighted>(run, sums);
    }
  }

  template <Influence Kind, bool Weighted, class T>
  void apply(const InfluenceRun<T> run, InfluenceSums& sums) const {
    const auto scale = static_cast<T>(inverse_threshold);
    const auto weight_scale = static_cast<T>(inverse_weight);
    const float step = Kind == Influence::kMultiplier ? 1 + ratio : ratio;
    const float limit = reach;
    float residual = 0;
    float correction = 0;
#pragma omp simd reduction(+ : residual, correction) simdlen(8)
    for (Index i = 0; i < run.size; ++i) {
      const float dual = Kind == Influence::kMultiplier ? run.multiplier[i] : 0.0F;
      const float t = static_cast<float>((run.values[i] - run.estimate[i]) * scale) + dual;
      float bound = 1;
      if constexpr (Weighted) bound = std::sqrt(static_cast<float>(run.weights[i] * weight_scale));
      // Every comparison with NaN is false, which makes a gap's influence zero.
      float kept = 0;
      if constexpr (Kind == Influence::kSquare) {
        const float scaled = std::isnan(t) ? 0.0F : t * bound;
        residual += scaled * scaled;
        kept = std::isnan(t) ? 0.0F : scaled * bound * step;
      } else if constexpr (Kind == Influence::kReject) {
        kept = std::abs(t * bound) <= 1 ? t * bound * bound : 0.0F;
      } else {
        const float capped = t < bound ? t : bound;
        const float clipped = capped > -bound ? capped : -bound;
        const float fade = limit * bound / std::abs(t);
        kept = std::isnan(t) ? 0.0F : clipped * (fade < 1 ? fade : 1.0F);
      }
      float e = kept;
      if constexpr (Kind == Influence::kMultiplier) {
        e = kept * step - dual;
        run.multiplier[i] = kept;
        residual += (kept - dual) * (kept - dual);
      }
      run.correction[i] = e;
      correction += e * e;
    }
    sums.residual +=
        Kind == Influence::kMultiplier || Kind == Influence::kSquare ? residual : correction;
    sums.correction += correction;
  }
};

}  // namespace lrcore::detail
