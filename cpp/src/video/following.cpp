#include "video/following.hpp"

#include <cmath>

#include "video/robust_fits.hpp"

namespace lrcore::detail {
namespace {

// Times are in frames; there are about 25 to a second.
constexpr Index kTurns = 3;     // A row is visited this seldom, since nothing here is quick.
constexpr Index kRefresh = 15;  // Between updates of the probes and the shake's reference.
constexpr float kRate = kTurns / 64.0F;  // Of the running means, which remember 64 frames.

/// Moves row y of the basis towards the frame where nothing moves, and towards the frame's light
/// under objects: a step of least mean squares. A cell that was never seen takes the frame's value.
void drift_row(const Detection& found, float white, Index y, Eigen::ArrayXXf& work, Scene& scene) {
  const Image& cells = found.cells;
  auto step = work.col(0);
  auto gains = work.col(1);
  auto masked = work.col(2);
  auto flags = work.col(3).head(cells.cols);
  flags = Eigen::ArrayX<std::uint8_t>::Map(&found.mask[y * cells.cols], cells.cols).cast<float>();
  repeat_each(flags.data(), cells.cols, cells.channels, masked.data());
  mix_row(scene.basis, found.light, y, step);
  found.residuals.gain.row(y, gains);
  const float* frame = cells.at(y);
  // The floor keeps a black frame from being magnified.
  const float strength = found.light.squaredNorm() + scene.thresholds.faintest();
  const float rate = kRate / strength;
  int unseen = 0;
#pragma omp simd reduction(+ : unseen)
  for (Index i = 0; i < step.size(); ++i) {
    const float shown = step[i] > white ? white : step[i];
    const float lit = gains[i] * shown;
    const float change = lit + (1 - masked[i]) * (frame[i] - lit) - shown;
    unseen += std::isnan(shown) ? 1 : 0;
    step[i] = std::isnan(change) ? 0 : rate * change;
  }
  for (Index j = 0; j < scene.rank(); ++j) {
    auto row = scene.basis[j].row(y);
    row += found.light[j] * step;
    if (unseen > 0) row = row.isNaN().select(found.light[j] / strength * cells.row(y), row);
  }
}

}  // namespace

Follower::Follower(const Grid& grid)
    : held_(grid.rows, grid.cols),
      still_(grid.rows, grid.cols),
      standing_(Floats::Zero(grid.rows)),
      regions_(grid.rows, grid.cols) {
  held_.values.setZero();
  still_.values.setZero();
}

void Follower::follow(const Detection& found, float white, Index patience, Scene& scene) {
  const Image& cells = found.cells;
  const Index first = turn_ % kTurns;
  in_bands(ceil_div(cells.rows - first, kTurns), 16 * cells.width(), [&](Range band) {
    Eigen::ArrayXXf work(cells.width(), 4);
    Floats reciprocals(cells.cols + kTile);
    for (Index y = first + band.begin * kTurns; y < first + band.end * kTurns; y += kTurns) {
      drift_row(found, white, y, work, scene);
      count_still_frames(found, y, reciprocals);
    }
  });
  if (first == 0) absorb_still_regions(found, white, patience, scene);
  if (first == 1) {
    const Image& activity = found.residuals.activity;
    std::vector<bool> masked(activity.area());
    for (Index tile = 0; tile < activity.area(); ++tile) {
      const Index y = clamped(tile / activity.cols * kTile + kTile / 2, cells.rows);
      const Index x = clamped(tile % activity.cols * kTile + kTile / 2, cells.cols);
      masked[tile] = found.mask[y * cells.cols + x] != 0;
    }
    scene.thresholds.follow(found.residuals, found.light[0], masked, kRate);
  }
  if (++turn_ % kRefresh != 0) return;
  scene.probe_basis = gathered(scene.basis, scene.probes);
  scene.known_lights.col(turn_ / kRefresh % scene.known_lights.cols()) = found.light;
  if (scene.shake) scene.shake.emplace(scene.basis.front());
}

// Boyer and Moore's majority vote, so that an object that passes in front costs only its own
// frames.
void Follower::count_still_frames(const Detection& found, Index y, Floats& work) {
  constexpr float kGlance = 12;  // Frames for which a change of the whole picture must stand.
  spread_tiles(found.limits.reciprocals, y / kTile, 0, kTile, work.data());
  const std::uint8_t* mask = &found.mask[y * held_.cols];
  const float* residual = found.residuals.means[0][0].at(y);
  float* held = held_.at(y);
  float* still = still_.at(y);
  const Index cols = held_.cols;
  const float* reciprocals = work.data();
#pragma omp simd
  for (Index x = 0; x < cols; ++x) {
    const auto masked = static_cast<float>(static_cast<int>(mask[x]));
    const float change = residual[x] - held[x];
    const float same = std::abs(change) * reciprocals[x] < 1 ? masked : 0;
    const float votes = still[x] + (2 * same - 1) * kTurns;
    const float step = same / 2;
    held[x] += (votes < 0 ? 1 : step) * change;
    still[x] = votes > 0 ? votes : 0;
  }
  const auto standing = (still_.row(y) >= kGlance).count();
  standing_[y] = static_cast<float>(standing) / static_cast<float>(held_.cols);
}

void Follower::absorb_still_regions(const Detection& found, float white, Index patience,
                                    Scene& scene) {
  // Of a region's residual. The rest is its outline, which flickers in and out of the mask.
  constexpr float kStillShare = 0.95F;
  const Index channels = found.cells.channels;
  const auto enough = static_cast<float>(patience);
  const float gain = found.light[0] / (found.light[0] * found.light[0] + kTiny);
  Floats change(found.cells.width());
  const auto shortfall = [&](const Run& run) {
    const auto sizes =
        found.residuals.means[0][0].row(run.row).segment(run.begin, run.size()).abs();
    const auto still = still_.row(run.row).segment(run.begin, run.size()) >= enough;
    return (sizes * (kStillShare - still.cast<float>())).sum();
  };
  for (const Run& run : regions_.negative_regions(found.mask, shortfall)) {
    mix_row(scene.basis, found.light, run.row, change);
    change = found.cells.row(run.row) - change.min(white);
    const auto part = change.segment(run.begin * channels, run.size() * channels);
    scene.basis[0].row(run.row).segment(run.begin * channels, part.size()) +=
        part.isNaN().select(0.0F, gain * part);
    still_.row(run.row).segment(run.begin, run.size()).setZero();
  }
}

bool Follower::scene_is_gone(const Detection& last) const {
  // Most of what has changed must stand, or it is a crowd, parts of which pause.
  return standing_.mean() > std::max(0.5, 0.75 * last.masked_share);
}

}  // namespace lrcore::detail
