#include "video/steadying.hpp"

#include <cmath>

#include "video/robust_fits.hpp"

namespace lrcore::detail {
namespace {

constexpr Index kLargestShift = 24;  // Cells: a tenth of the grid's shorter side.
constexpr Index kEdgesASide = 16;    // 256 edges outvote the objects that hide some of them.
constexpr Index kLeastSide = 16;  // Below this no room is left between the margins of the search.
constexpr Index kMargin = 3;      // For the slopes, and for refining a shift at the search's limit.
constexpr int kRefinements = 3;
constexpr Index kTrialFrames = 16;
constexpr float kShakeGain = 0.85F;  // Chance alone lowers the disagreement by less than this.

Image smooth_grey(const Image& image) {
  Image grey(image.rows, image.cols);
  // The middle channel is green, in either order of the colours.
  grey.values = image.values(Eigen::seqN(image.channels / 2, image.area(), image.channels));
  // A missing cell takes the value before it.
  if (std::isnan(grey.values.sum())) {
    float last = 0;
    for (float& value : grey.values) last = value = std::isnan(value) ? last : value;
  }
  return box_mean(grey, 1);
}

std::vector<Shift> shifts_of(const std::vector<Image>& sample, Index stride,
                             const Image& reference) {
  const ShiftFinder find(reference);
  const Index count = ceil_div(static_cast<Index>(sample.size()), stride);
  std::vector<Shift> shifts(count);
  in_bands(count, 8 * reference.area(), [&](Range band) {
    for (Index t = band.begin; t < band.end; ++t) shifts[t] = find(sample[t * stride]);
  });
  return shifts;
}

/// The upper quartile of the change between neighbouring frames, after whole shifts. Interpolation
/// would lower it by smoothing alone.
float disagreement(const std::vector<Image>& sample, Index stride,
                   const std::vector<Shift>& shifts) {
  const Image& first = sample.front();
  const std::vector<Index> probes = spread_probes(first.area());
  const auto count = static_cast<Index>(shifts.size());
  Eigen::ArrayXXf values(probes.size(), count);
  for (Index t = 0; t < count; ++t) {
    for (Index p = 0; p < values.rows(); ++p) {
      const Index y = clamped(probes[p] / first.cols + std::lround(shifts[t].y), first.rows);
      const Index x = clamped(probes[p] % first.cols + std::lround(shifts[t].x), first.cols);
      values(p, t) = sample[t * stride].at(y)[x * first.channels + first.channels / 2];
    }
    values.col(t) /=
        std::max(values.col(t).isNaN().select(0.0F, values.col(t).abs()).mean(), kTiny);
  }
  const Floats changes =
      (values.rightCols(count - 1) - values.leftCols(count - 1)).abs().reshaped();
  return sampled_quantile(changes, 0.75);
}

}  // namespace

ShiftFinder::ShiftFinder(const Image& reference)
    : search_radius_(std::min(kLargestShift, std::min(reference.rows, reference.cols) / 6)) {
  const Image grey = smooth_grey(reference);
  const Index border = search_radius_ + kMargin;
  const auto rise = [&](Index at, Index step) {
    return grey.values[at + step] - grey.values[at - step];
  };
  for (int tile = 0; tile < kEdgesASide * kEdgesASide; ++tile) {
    const Range ys =
        share(grey.rows - 2 * border, tile / static_cast<int>(kEdgesASide), kEdgesASide);
    const Range xs =
        share(grey.cols - 2 * border, tile % static_cast<int>(kEdgesASide), kEdgesASide);
    // Tiles alternate between the two directions, so that both are fixed.
    Edge best{0, (tile + tile / kEdgesASide) % 2 == 0 ? 1 : grey.cols, 0};
    for (Index y = ys.begin; y < ys.end; ++y) {
      for (Index x = xs.begin; x < xs.end; ++x) {
        const Index at = (y + border) * grey.cols + x + border;
        const float here = rise(at, best.across);
        if (std::abs(here) > std::abs(best.rise)) best = {at, best.across, here};
      }
    }
    if (best.rise != 0) edges_.push_back(best);
  }
  design_.resize(static_cast<Index>(edges_.size()), 4);
  for (Index p = 0; p < design_.rows(); ++p) {
    const Index at = edges_[p].at;
    design_.row(p) << grey.values[at], rise(at, 1) / 2, rise(at, grey.cols) / 2, 1;
  }
}

Shift ShiftFinder::searched(const Image& grey) const {
  const Index span = 2 * search_radius_ + 1;
  Eigen::ArrayXXf cost = Eigen::ArrayXXf::Zero(span, span);
  for (const Edge& edge : edges_) {
    const float weight = 1 / std::abs(edge.rise);
    for (Index y = 0; y < span; ++y) {
      const Index at = edge.at + (y - search_radius_) * grey.cols - search_radius_;
      const auto rise =
          grey.values.segment(at + edge.across, span) - grey.values.segment(at - edge.across, span);
      cost.col(y) += ((rise - edge.rise).abs() * weight).min(1.0F);
    }
  }
  Index x = 0;
  Index y = 0;
  if (!(cost.minCoeff(&x, &y) < cost(search_radius_, search_radius_))) return {};
  return {static_cast<float>(x - search_radius_), static_cast<float>(y - search_radius_)};
}

Shift ShiftFinder::operator()(const Image& image) const {
  if (design_.rows() < 2 * design_.cols()) return {};
  const Image grey = smooth_grey(image);
  const Shift whole = searched(grey);
  Shift shift = whole;
  Eigen::VectorXf seen(design_.rows());
  for (int round = 0; round < kRefinements; ++round) {
    const float right = shift.x - std::floor(shift.x);
    const float below = shift.y - std::floor(shift.y);
    const float* moved = grey.values.data();
    const Index offset = std::lround(shift.y - below) * grey.cols + std::lround(shift.x - right);
    for (Index p = 0; p < seen.size(); ++p) {
      const float* near = moved + (edges_[p].at + offset);
      seen[p] = (1 - below) * ((1 - right) * near[0] + right * near[1]) +
                below * ((1 - right) * near[grey.cols] + right * near[grey.cols + 1]);
    }
    // seen ≈ gain · (reference − slopes · error) + offset.
    const Eigen::VectorXf fit = majority_fit(design_, seen, 1);
    if (!(fit[0] > 0)) break;
    shift.x = std::clamp(shift.x - fit[1] / fit[0], whole.x - 1, whole.x + 1);
    shift.y = std::clamp(shift.y - fit[2] / fit[0], whole.y - 1, whole.y + 1);
  }
  return shift;
}

bool steady(std::vector<Image>& sample) {
  const Image& middle = sample[sample.size() / 2];
  const auto count = static_cast<Index>(sample.size());
  if (count < 2 || std::min(middle.rows, middle.cols) < kLeastSide) return false;
  // A lone object on a blank background also shifts the picture, so shifts count as shake only if
  // undoing them makes most cells agree better.
  const Index stride = ceil_div(count, kTrialFrames);
  const std::vector<Shift> trial = shifts_of(sample, stride, middle);
  const float standing = disagreement(sample, stride, std::vector<Shift>(trial.size()));
  if (!(disagreement(sample, stride, trial) < kShakeGain * standing)) return false;

  std::vector<Shift> shifts = shifts_of(sample, 1, middle);
  for (float Shift::* axis : {&Shift::x, &Shift::y}) {
    Floats along(count);
    for (Index t = 0; t < count; ++t) along[t] = shifts[t].*axis;
    const float centre = sampled_quantile(along, 0.5);
    for (Shift& shift : shifts) shift.*axis -= centre;
  }
  Image moved = middle;
  for (Index t = 0; t < count; ++t) {
    shift_image(sample[t], shifts[t], moved);
    std::swap(sample[t], moved);
  }
  return true;
}

}  // namespace lrcore::detail
