#include "adm/adm_pass.hpp"

#include "adm/influence.hpp"
#include "data/estimate_panels.hpp"
#include "data/maps.hpp"

namespace lrcore::detail {
namespace {

using Single = MatrixOf<float>;

/// Lines in a panel of E: enough to amortise updating E P, few enough to stay in cache.
Index panel_width(Index length) { return std::clamp<Index>(Index{32768} / length / 4 * 4, 8, 32); }

/// Runs the entry-wise rule over ranges of lines.
template <class Lines>
struct Corrector {
  using T = ScalarOf<Lines>;
  Lines lines;
  EstimatePanels<Lines> panels;
  InfluenceRule rule;
  float* multiplier;

  /// place(piece) says where that piece of E goes.
  template <class Place>
  void operator()(Range range, InfluenceSums& sums, const Place& place) const {
    const Index ahead = kIsDense<Lines> ? 4 * lines.length : 0;
    panels.for_each(range, [&](const Piece& piece, const T* estimate) {
      const T* weights = lines.weights == nullptr ? nullptr : lines.weights + piece.source;
      float* dual = multiplier == nullptr ? nullptr : multiplier + piece.packed;
      rule(InfluenceRun<T>{piece.size, lines.values + piece.source, weights, estimate, dual,
                           place(piece), ahead},
           sums);
    });
  }
};

/// Adds ζ EᵀU to `back`, and returns the part of E P / ζ² that these lines give.
template <class T>
Single power_step(const Corrector<DenseLines<T>>& correct, Range range, const Single& basis,
                  double threshold, Mat& back, InfluenceSums& sums) {
  const Index length = basis.rows();
  const Index width = basis.cols();
  const Index step = std::min(panel_width(length), range.size());
  const Index stride = ceil_div(length, 16) * 16 + (length % 256 == 0 ? 16 : 0);
  const Buffer<float> storage(stride * step);
  const Block<const float> panel{storage.data(), stride};
  Single forth = Single::Zero(length, width);
  Single rows(step, width);
  for (Index first = range.begin; first < range.end; first += step) {
    const Index count = std::min(step, range.end - first);
    correct({first, first + count}, sums, [&](const Piece& piece) {
      return storage.data() + (piece.line - first) * stride + piece.first;
    });
    rows.setZero();
    add_inner_products<float>(length, panel, count, block_of(basis), width, block_of(rows));
    auto exact = back.middleRows(first, count);
    exact += threshold * rows.topRows(count).cast<double>();
    rows.topRows(count) = (exact * (1 / threshold)).cast<float>();
    multiply_tiles<float>(length, panel, view_of(rows.topRows(count)), block_of(forth),
                          Update::kAdd);
  }
  return forth;
}

Mat scaled_sum(std::vector<Single>& parts, double scale) {
  Mat result(parts[0].rows(), parts[0].cols());
  for_row_runs(result.rows(), result.cols(), 4, [&](Index first, Index count) {
    auto sum = parts[0].middleRows(first, count);
    for (std::size_t part = 1; part < parts.size(); ++part)
      sum += parts[part].middleRows(first, count);
    result.middleRows(first, count) = scale * sum.cast<double>();
  });
  return result;
}

Index stored_entries(const AnyLines& lines) {
  return std::visit([](const auto& typed) { return typed.stored(); }, lines);
}

}  // namespace

struct AdmPass::Job {
  const In& left;
  const Mat& right;
  const Mat* basis;  // Null if E is to be stored.
  PowerStep* step;
};

SweepReport AdmPass::run(const SweepOptions& options, Job& job) {
  const double threshold = options.threshold;
  require(threshold > 0 && std::isfinite(threshold) && options.next_threshold > 0,
          "thresholds must be positive");
  const Index size = stored_entries(data_.impl().lines);
  if (options.influence == Influence::kMultiplier && multiplier_ == nullptr) {
    own_multiplier_ = Buffer<float>(size);
    multiplier_ = own_multiplier_.data();
    const int parts = parts_for(static_cast<double>(size));
    run_parts(parts, [&](int part) {
      const Range range = share(size, part, parts);
      std::fill_n(multiplier_ + range.begin, range.size(), 0.0F);
    });
  }
  if (job.basis == nullptr && correction_.data() == nullptr) correction_ = Buffer<float>(size);
  const InfluenceRule rule{options.influence, 1 / threshold, 1 / largest_weight_,
                           static_cast<float>(options.next_threshold / threshold),
                           static_cast<float>(options.reach)};
  Single basis(data_.impl().length(), job.basis == nullptr ? 0 : job.basis->cols());
  for_row_runs(basis.cols() > 0 ? basis.rows() : 0, basis.cols(), 4, [&](Index first, Index count) {
    basis.middleRows(first, count) = job.basis->middleRows(first, count).cast<float>();
  });
  std::vector<InfluenceSums> sums;
  std::vector<Single> forth;

  const auto sweep = [&](const auto& lines) {
    using Lines = std::decay_t<decltype(lines)>;
    const Corrector<Lines> correct{lines, {lines, job.left, job.right}, rule, multiplier_};
    const int parts = parts_for(lines, 4 + job.left.cols() + basis.cols());
    sums.resize(parts);
    forth.resize(parts);
    for_shares(lines, parts, [&](int part, Range range) {
      InfluenceSums own;
      if (job.basis == nullptr) {
        correct(range, own, [&](const Piece& piece) { return correction_.data() + piece.packed; });
      } else if constexpr (kIsDense<Lines>) {
        forth[part] = power_step(correct, range, basis, threshold, job.step->back, own);
      }
      sums[part] = own;
    });
  };
  std::visit(sweep, data_.impl().lines);

  for (std::size_t part = 1; part < sums.size(); ++part) {
    sums[0].residual += sums[part].residual;
    sums[0].correction += sums[part].correction;
  }
  if (job.basis != nullptr) job.step->forth = scaled_sum(forth, threshold * threshold);
  return {threshold * std::sqrt(sums[0].residual), threshold * std::sqrt(sums[0].correction)};
}

SweepReport AdmPass::stored(const SweepOptions& options, const In& left, const Mat& right) {
  Job job{left, right, nullptr, nullptr};
  return run(options, job);
}

PowerStep AdmPass::fused(const SweepOptions& options, const Mat& right, const Mat& basis) {
  Mat back = Mat::Zero(right.rows(), basis.cols());
  back.leftCols(right.cols()) = right;
  return fused(options, basis.leftCols(right.cols()), right, basis, std::move(back));
}

PowerStep AdmPass::fused(const SweepOptions& options, const In& left, const Mat& right,
                         const Mat& basis, Mat back) {
  PowerStep step{std::move(back), Mat(), {}};
  if (std::visit([](const auto& lines) { return kIsDense<decltype(lines)>; }, data_.impl().lines)) {
    Job job{left, right, &basis, &step};
    step.report = run(options, job);
    return step;
  }
  // A sparse pass is bound by gathering factor rows, and fusing it would save none of that.
  step.report = stored(options, left, right);
  const auto map = map_of(correction(), false);
  step.back += options.threshold * applied(*map, basis, true);
  step.forth = options.threshold * applied(*map, step.back);
  return step;
}

AnyLines AdmPass::correction() const {
  const auto like = [&](const auto& lines) -> AnyLines {
    const float* values = correction_.data();
    if constexpr (kIsDense<decltype(lines)>) {
      return DenseLines<float>{values, nullptr, lines.length, lines.count, lines.length};
    } else {
      return SparseLines<float>{values,      nullptr,         lines.length,
                                lines.count, lines.positions, lines.offsets};
    }
  };
  return std::visit(like, data_.impl().lines);
}

}  // namespace lrcore::detail
