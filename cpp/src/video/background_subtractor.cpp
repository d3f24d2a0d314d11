#include <utility>

#include "video/following.hpp"
#include "video/picture.hpp"

namespace lrcore::detail {

constexpr std::size_t kWarmUp = 64;  // Frames. The scene is learnt again each time they double.
constexpr Index kSharpenings = 32;   // Frames between two visits to a row of the full picture.

/// All that depends on the frames' size.
struct Stream {
  Grid grid;
  Detection found{grid};
  Follower follower{grid};
  Scene scene{};
  std::optional<Picture> picture{};
  std::vector<Image> warm_up{};
  bool settled = false;
  Index frames = 0;
  double masked = 0;  ///< A running mean of the masked share, since the scene first settled.

  void apply(const FrameView& frame, const BackgroundOptions& options, std::uint8_t* mask) {
    grid.check(frame);
    grid.calibrate(frame);
    grid.reduce(frame, found.cells);
    if (follower.scene_is_gone(found)) {
      warm_up.clear();
      settled = false;
    }
    const bool learns = !settled && learn(options.rank);
    found.find(grid, scene, options);
    found.write(grid, frame, options.moving, {mask});
    follower.follow(found, grid.white(), options.patience, scene);
    if (grid.side > 1 && picture) {
      picture->sharpen(grid, {{frame, found.shift, found.light, found.mask}},
                       learns ? 0 : frames % kSharpenings, learns ? 1 : kSharpenings);
    }
    constexpr double kMemory = 100;  // Frames: longer than a lorry hides the view.
    if (++frames > static_cast<Index>(kWarmUp)) masked += (found.masked_share - masked) / kMemory;
  }

  /// Keeps the frame, and says whether the scene was learnt anew.
  bool learn(Index rank) {
    warm_up.push_back(found.cells);
    const std::size_t count = warm_up.size();
    if ((count & (count - 1)) != 0) return false;
    settled = count >= kWarmUp;
    // Each light needs frames of its own, or it would fit the objects in them.
    const Index lights = settled ? rank : std::min<Index>(rank, 1);
    scene = learn_scene(settled ? std::exchange(warm_up, {}) : warm_up, lights, grid.white());
    found.light.resize(0);
    picture.emplace(grid, scene);
    follower = Follower(grid);
    return true;
  }
};

}  // namespace lrcore::detail

namespace lrcore {

using namespace detail;

struct BackgroundSubtractor::Impl {
  BackgroundOptions options;
  std::unique_ptr<Stream> stream;
};

BackgroundSubtractor::BackgroundSubtractor(const BackgroundOptions& options)
    : impl_(std::make_unique<Impl>(Impl{checked(options), nullptr})) {
  require(options.rank <= static_cast<Index>(kWarmUp), "rank must be 64 or less");
}

BackgroundSubtractor::~BackgroundSubtractor() = default;

void BackgroundSubtractor::apply(const FrameView& frame, std::uint8_t* mask) {
  if (impl_->stream) return impl_->stream->apply(frame, impl_->options, mask);
  // Kept only once its first frame has passed.
  auto stream = std::make_unique<Stream>(Stream{Grid(frame, impl_->options.min_size)});
  stream->apply(frame, impl_->options, mask);
  impl_->stream = std::move(stream);
}

void BackgroundSubtractor::background(void* pixels) const {
  require(pixels != nullptr, "the output is a null pointer");
  const Stream* stream = impl_->stream.get();
  if (stream == nullptr || !stream->picture) {
    throw std::invalid_argument("there is no background before the first frame");
  }
  stream->picture->write(stream->grid, stream->scene, stream->found, pixels);
}

MaskSummary BackgroundSubtractor::summary() const {
  const Stream* stream = impl_->stream.get();
  if (stream == nullptr || !stream->settled) return {};
  return {stream->masked, stream->scene.least_contrast(impl_->options.sensitivity)};
}

}  // namespace lrcore
