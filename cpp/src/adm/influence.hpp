// The entry-wise step of a robust pass: from residuals to the correction, in threshold units.
#pragma once

#include <cmath>

#include "data/estimate_panels.hpp"
#include "lrcore/adm_sweep.hpp"

namespace lrcore::detail {

struct InfluenceSums {
  double residual = 0;
  double correction = 0;
};

template <class T>
struct InfluenceRun {
  Index size;  ///< At most kLongestRun.
  const T* values;
  const T* weights;  ///< May be null.
  const T* estimate;
  float* multiplier;  ///< Used by Influence::kMultiplier only.
  float* correction;
  Index ahead;  ///< How far on the values and multipliers lie that are worth fetching now.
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
    } else if (influence == Influence::kHuber) {
      apply<Influence::kHuber, Weighted>(run, sums);
    } else {
      apply<Influence::kReject, Weighted>(run, sums);
    }
  }

  // Two short loops keep more in flight than one long one. The first leaves R/ζ in E's place.
  template <Influence Kind, bool Weighted, class T>
  void apply(const InfluenceRun<T> run, InfluenceSums& sums) const {
    const auto scale = static_cast<T>(inverse_threshold);
    const auto weight_scale = static_cast<T>(inverse_weight);
    float bounds[Weighted ? kLongestRun : 1];
#pragma omp simd simdlen(8)
    for (Index i = 0; i < run.size; ++i) {
      run.correction[i] = static_cast<float>((run.values[i] - run.estimate[i]) * scale);
      if constexpr (Weighted)
        bounds[i] = std::sqrt(static_cast<float>(run.weights[i] * weight_scale));
    }
    const Index whole = run.size / kLanes<float> * kLanes<float>;
    finish<Kind, Weighted, Packet<float>>({0, whole}, bounds, run, sums);
    finish<Kind, Weighted, float>({whole, run.size}, bounds, run, sums);
  }

  template <Influence Kind, bool Weighted, class P, class T>
  EIGEN_ALWAYS_INLINE void finish(Range range, const float* bounds, const InfluenceRun<T>& run,
                                  InfluenceSums& sums) const {
    float* const multiplier = run.multiplier;
    float* const correction = run.correction;
    using namespace Eigen::internal;
    const P one = broadcast<P>(1.0F);
    const P step = broadcast<P>(Kind == Influence::kMultiplier ? 1 + ratio : ratio);
    const P limit = broadcast<P>(reach);
    P residual = broadcast<P>(0.0F);
    P squares = residual;
    for (Index i = range.begin; i < range.end; i += unpacket_traits<P>::size) {
      __builtin_prefetch(run.values + run.ahead + i, 0, 2);
      if constexpr (Kind == Influence::kMultiplier)
        __builtin_prefetch(multiplier + run.ahead + i, 0, 2);
      const P bound = Weighted ? load<P>(bounds + i) : one;
      const P dual = Kind == Influence::kMultiplier ? load<P>(multiplier + i) : broadcast<P>(0.0F);
      P t = load<P>(correction + i);
      if constexpr (Kind == Influence::kMultiplier) t = padd(t, dual);
      // Every comparison with NaN is false, which makes a gap's influence zero.
      P e = t;
      if constexpr (Kind == Influence::kSquare) {
        const P scaled = where(pcmp_eq(t, t), pmul(t, bound));
        residual = pmadd(scaled, scaled, residual);
        e = where(pcmp_eq(t, t), pmul(pmul(scaled, bound), step));
      } else if constexpr (Kind == Influence::kReject) {
        const P scaled = pmul(t, bound);
        e = where(pcmp_le(pabs(scaled), one), pmul(scaled, bound));
      } else if constexpr (Kind == Influence::kHuber) {
        e = where(pcmp_eq(t, t), pmul(pmax(pmin(pmul(t, bound), one), pnegate(one)), bound));
      } else {
        const P fade = pmin(one, pdiv(pmul(limit, bound), pabs(t)));
        e = where(pcmp_eq(t, t), pmul(pmax(pmin(t, bound), pnegate(bound)), fade));
      }
      if constexpr (Kind == Influence::kMultiplier) {
        store(multiplier + i, e);
        const P move = psub(e, dual);
        residual = pmadd(move, move, residual);
        e = psub(pmul(e, step), dual);
      }
      store(correction + i, e);
      squares = pmadd(e, e, squares);
    }
    constexpr bool kOwnResidual = Kind == Influence::kMultiplier || Kind == Influence::kSquare;
    sums.residual += predux(kOwnResidual ? residual : squares);
    sums.correction += predux(squares);
  }
};

}  // namespace lrcore::detail
