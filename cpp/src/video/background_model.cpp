#include "video/picture.hpp"

namespace lrcore {

using namespace detail;

struct BackgroundModel::Impl {
  BackgroundOptions options;
  Grid grid;
  std::vector<Scene> scenes{};  ///< One for each stretch between cuts.
  std::vector<Picture> pictures{};
  std::vector<Detection> workspaces{};
  MaskSummary sums{};  ///< Over the frames that have been separated.
  double separated = 0;

  [[nodiscard]] std::size_t nearest_scene(const Image& cells) const {
    if (scenes.size() == 1) return 0;
    std::vector<float> distances;
    distances.reserve(scenes.size());
    for (const Scene& scene : scenes) distances.push_back(scene.distance_to(cells));
    return std::min_element(distances.begin(), distances.end()) - distances.begin();
  }

  /// Calls task(t, scene, detection) for each frame. Threads share out the frames, or else one's
  /// rows.
  template <class Task>
  void detect(const std::vector<FrameView>& frames, const Task& task) {
    const auto count = static_cast<Index>(frames.size());
    const int parts = static_cast<int>(std::min<Index>(available_threads(), count));
    while (static_cast<int>(workspaces.size()) < parts) workspaces.emplace_back(grid);
    if (count == 0) return;
    run_parts(parts, [&](int part) {
      Detection& found = workspaces[part];
      const Range mine = share(count, part, parts);
      for (Index t = mine.begin; t < mine.end; ++t) {
        grid.reduce(frames[t], found.cells);
        const std::size_t scene = nearest_scene(found.cells);
        found.light.resize(0);
        found.find(grid, scenes[scene], options);
        task(t, scene, found);
      }
    });
  }
};

BackgroundModel::BackgroundModel(const std::vector<FrameView>& sample,
                                 const BackgroundOptions& options) {
  const auto count = static_cast<Index>(sample.size());
  require(count > 0, "the sample holds no frame");
  require(checked(options).rank <= count, "rank must not exceed the count of frames");
  Grid grid(sample.front(), options.min_size);
  for (const FrameView& frame : sample) {
    grid.check(frame);
    grid.calibrate(frame);
  }
  std::vector<Image> cells(count);
  in_bands(count, grid.shape.rows * grid.shape.cols, [&](Range band) {
    for (Index t = band.begin; t < band.end; ++t) grid.reduce(sample[t], cells[t] = grid.blank());
  });
  impl_ = std::make_unique<Impl>(Impl{options, grid});
  for (const Range stretch : stretches_between_cuts(cells)) {
    const auto first = std::make_move_iterator(cells.begin() + stretch.begin);
    impl_->scenes.push_back(
        learn_scene({first, first + stretch.size()}, options.rank, grid.white()));
    impl_->pictures.emplace_back(grid, impl_->scenes.back());
  }
  if (grid.side == 1) return;

  std::vector<std::pair<std::size_t, Sighting>> seen(count);
  impl_->detect(sample, [&](Index t, std::size_t scene, const Detection& found) {
    seen[t] = {scene, {sample[t], found.shift, found.light, found.mask}};
  });
  // Neighbours in time have like lights, on which Kaczmarz's steps make little progress.
  Rng rng(0);  // NOLINT(bugprone-random-generator-seed): a rerun must give the same picture.
  std::shuffle(seen.begin(), seen.end(), rng);
  std::vector<std::vector<Sighting>> sightings(impl_->scenes.size());
  for (auto& [scene, sighting] : seen) sightings[scene].push_back(std::move(sighting));
  for (std::size_t i = 0; i < sightings.size(); ++i) impl_->pictures[i].sharpen(grid, sightings[i]);
}

BackgroundModel::~BackgroundModel() = default;

void BackgroundModel::separate(const std::vector<FrameView>& frames,
                               const std::vector<FrameParts>& parts) {
  require(frames.size() == parts.size(), "each frame needs a place for its parts");
  Impl& self = *impl_;
  for (const FrameView& frame : frames) self.grid.check(frame);
  std::vector<MaskSummary> summaries(frames.size());
  self.detect(frames, [&](Index t, std::size_t index, const Detection& found) {
    const Scene& scene = self.scenes[index];
    found.write(self.grid, frames[t], self.options.moving, parts[t]);
    if (parts[t].background != nullptr) {
      self.pictures[index].write(self.grid, scene, found, parts[t].background);
    }
    summaries[t].masked = found.masked_share;
    summaries[t].least_contrast = scene.least_contrast(self.options.sensitivity);
  });
  for (const MaskSummary& frame : summaries) {
    self.sums.masked += frame.masked;
    self.sums.least_contrast += frame.least_contrast;
    ++self.separated;
  }
}

Index BackgroundModel::rank() const {
  Index largest = 0;
  for (const Scene& scene : impl_->scenes) largest = std::max(largest, scene.rank());
  return largest;
}

bool BackgroundModel::shakes() const {
  return std::any_of(impl_->scenes.begin(), impl_->scenes.end(),
                     [](const Scene& scene) { return scene.shake.has_value(); });
}

MaskSummary BackgroundModel::summary() const {
  const double frames = std::max(impl_->separated, 1.0);
  return {impl_->sums.masked / frames, impl_->sums.least_contrast / frames};
}

}  // namespace lrcore
