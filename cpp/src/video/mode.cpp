#include "video/mode.hpp"

#include "video/robust_fits.hpp"

namespace lrcore::detail {
namespace {

struct Tile {
  Range ys;
  Range xs;
};

/// A tile's values in each frame, times its scale: a column for each frame.
FloatMat looks_of(const std::vector<Image>& sample, const Floats& scales, const Tile& tile) {
  const Index channels = sample.front().channels;
  const Index width = tile.xs.size() * channels;
  FloatMat looks(tile.ys.size() * width, scales.size());
  for (Index t = 0; t < scales.size(); ++t) {
    for (Index y = 0; y < tile.ys.size(); ++y) {
      looks.col(t).segment(y * width, width) =
          sample[t].row(tile.ys.begin + y).segment(tile.xs.begin * channels, width) * scales[t];
    }
  }
  return looks;
}

/// For each frame, the RMS distance to the last of its nearest neighbours. Distances between frames
/// that are near in time count up to three times as much: an object that rests recurs for a while,
/// and the background recurs before and after it.
Floats recurrence(FloatMat looks, float least) {
  const Index count = looks.cols();
  // Centring keeps the small distances that an offset would round away.
  looks.colwise() -= looks.col(count / 2).eval();
  const FloatMat gram = looks.transpose() * looks / static_cast<float>(looks.rows());
  const Floats lengths = gram.diagonal();
  const Floats penalties = (3 - 2 * Floats::LinSpaced(2 * count - 1, -1, 1).abs()).square();
  Smallest nearest(count, std::max<Index>(recurrences(count), 1));
  Floats squares(count);
  for (Index t = 0; t < count; ++t) {
    squares = (lengths + lengths[t] - 2 * gram.col(t).array()).max(least * least) *
              penalties.segment(count - 1 - t, count);
    squares[t] = std::numeric_limits<float>::max();
    nearest.add(squares);
  }
  return nearest.last().sqrt();
}

}  // namespace

Mode densest_looks(const std::vector<Image>& sample, const Eigen::VectorXf& gains, float least) {
  const Image& first = sample.front();
  const Index count = gains.size();
  const Floats scales = gains.array() / (gains.array().square() + kTiny);
  // Black frames match each other exactly, so a dark frame's distances count for more.
  Floats brightness =
      gathered(sample, spread_probes(first.area())).colwise().norm().transpose().array() *
      scales.abs();
  brightness = brightness.min(brightness.mean() / 2);
  Image scores = tiles_of(first, count);
  const auto tile_at = [&](Index i, const Image& image, Index side) {
    const Index y = i / scores.cols * side;
    const Index x = i % scores.cols * side;
    return Tile{{y, std::min(y + side, image.rows)}, {x, std::min(x + side, image.cols)}};
  };
  // Compared at a quarter of the size, where noise no longer hides an object's slight movements.
  constexpr Index kShrink = 4;
  std::vector<Image> small(count);
  in_bands(count, first.values.size(), [&](Range band) {
    for (Index t = band.begin; t < band.end; ++t) small[t] = shrunk(sample[t], kShrink);
  });
  in_bands(scores.area(), count * count * kTile, [&](Range band) {
    for (Index i = band.begin; i < band.end; ++i) {
      const Tile tile = tile_at(i, small.front(), kTile / kShrink);
      scores.values.segment(i * count, count) =
          (recurrence(looks_of(small, scales, tile), least) / (brightness + kTiny)).log();
    }
  });
  scores = box_mean(scores, 2);

  Mode mode{first, Image(first.rows, first.cols)};
  in_bands(scores.area(), count * kTile * kTile, [&](Range band) {
    for (Index i = band.begin; i < band.end; ++i) {
      Index best = 0;
      scores.values.segment(i * count, count).minCoeff(&best);
      const auto [ys, xs] = tile_at(i, first, kTile);
      const FloatMat looks = looks_of(sample, scales, {ys, xs});
      Floats squares = (looks.colwise() - looks.col(best)).colwise().squaredNorm();
      std::sort(squares.begin(), squares.end());
      const float noise = std::sqrt(squares[recurrences(count)] / static_cast<float>(looks.rows()));
      const Index width = xs.size() * first.channels;
      for (Index y = ys.begin; y < ys.end; ++y) {
        mode.picture.row(y).segment(xs.begin * first.channels, width) =
            looks.col(best).segment((y - ys.begin) * width, width);
        mode.noise.row(y).segment(xs.begin, xs.size()) = noise;
      }
    }
  });
  mode.noise.values =
      mode.noise.values.max(std::max(least / 3, sampled_quantile(mode.noise.values, 0.5)));
  return mode;
}

}  // namespace lrcore::detail
