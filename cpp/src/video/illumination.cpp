#include "video/illumination.hpp"

#include <array>
#include <cmath>

namespace lrcore::detail {
namespace {

/// What each tile says of the light, on its own.
struct TileGains {
  Image log_gain;    ///< By least squares, for each channel.
  Image similarity;  ///< SSIM's structure term after that gain: 1 if the texture is kept.
  Image brightness;  ///< The background's RMS.
  Image misfit;      ///< The mean square residual after that gain.
};

/// Sums of 1, f, b, f², b² and f·b, for the frame f and the background b, down each column.
using Moments = Eigen::Array<float, Eigen::Dynamic, 6>;

// Every second row is enough for a tile's few statistics.
constexpr Index kRowsRead = kTile / 2;

/// `backgrounds` has a column for each of the frame's `rows`.
void take_moments(const std::array<const float*, kRowsRead>& rows,
                  const Eigen::ArrayXXf& backgrounds, float white, Moments& moments) {
  float* out = moments.data();
  const Index pitch = moments.rows();
  const Index count = backgrounds.rows();
  const float* mixed = backgrounds.data();
  const std::array frames = rows;
#pragma omp simd
  for (Index i = 0; i < count; ++i) {
    float ones = 0, fs = 0, bs = 0, ffs = 0, bbs = 0, fbs = 0;
#pragma GCC unroll 4
    for (Index k = 0; k < kRowsRead; ++k) {
      const float value = frames[k][i];
      const float background = mixed[k * count + i];
      const bool seen = !std::isnan(value - background);
      const float shown = background < white ? background : white;
      const float f = seen ? value : 0;
      const float b = seen ? shown : 0;
      ones += seen ? 1.0F : 0.0F;
      fs += f;
      bs += b;
      ffs += f * f;
      bbs += b * b;
      fbs += f * b;
    }
    out[i] = ones;
    out[pitch + i] = fs;
    out[2 * pitch + i] = bs;
    out[3 * pitch + i] = ffs;
    out[4 * pitch + i] = bbs;
    out[5 * pitch + i] = fbs;
  }
  moments.bottomRows(pitch - count).setZero();
}

/// From the moments of a row of tiles, which it folds onto each tile's first column.
void describe_tiles(Moments& moments, float faintest, Index y, TileGains& tiles) {
  const Index channels = tiles.log_gain.channels;
  auto flat = Floats::Map(moments.data(), moments.size());
  for (Index half = kTile / 2 * channels; half >= channels; half /= 2) {
    flat.head(flat.size() - half) += flat.tail(flat.size() - half);
  }
  for (Index x = 0; x < tiles.log_gain.cols; ++x) {
    float shared = 0;
    float total = 0;
    float energy = 0;
    float misfit = 0;
    for (Index c = 0; c < channels; ++c) {
      const auto sums = moments.row(x * kTile * channels + c);
      const float count = std::max(sums[0], 1.0F);
      const float ridge = count * faintest * faintest;
      const float gain = (sums[5] + ridge) / (sums[4] + ridge);
      tiles.log_gain.at(y)[x * channels + c] = gain;
      shared += 2 * gain * (sums[5] - sums[1] * sums[2] / count);
      total += sums[3] - sums[1] * sums[1] / count +
               gain * gain * (sums[4] - sums[2] * sums[2] / count) + 0.1F * ridge;
      energy += sums[4] / count;
      misfit += (sums[3] + gain * (gain * sums[4] - 2 * sums[5])) / count;
    }
    tiles.similarity.at(y)[x] = shared / total;
    tiles.misfit.at(y)[x] = misfit / static_cast<float>(channels);
    tiles.brightness.at(y)[x] = std::sqrt(energy / static_cast<float>(channels));
  }
}

TileGains tile_gains(const Image& cells, const std::vector<Image>& basis,
                     const Eigen::VectorXf& light, float white, float faintest) {
  TileGains tiles{tiles_of(cells, cells.channels), tiles_of(cells, 1), tiles_of(cells, 1),
                  tiles_of(cells, 1)};
  in_bands(tiles.log_gain.rows, kTile * 4 * cells.width(), [&](Range band) {
    Moments moments(kTile * tiles.log_gain.width(), 6);
    Eigen::ArrayXXf backgrounds(cells.width(), kRowsRead);
    std::array<const float*, kRowsRead> rows{};
    for (Index y = band.begin; y < band.end; ++y) {
      for (Index k = 0; k < kRowsRead; ++k) {
        const Index row = clamped(y * kTile + 2 * k, cells.rows);
        rows[k] = cells.at(row);
        mix_row(basis, light, row, backgrounds.col(k));
      }
      take_moments(rows, backgrounds, white, moments);
      describe_tiles(moments, faintest, y, tiles);
    }
  });
  constexpr float kDeepestShade = 0.01F;  // Keeps the logarithm finite in a black frame.
  tiles.log_gain.values = tiles.log_gain.values.max(kDeepestShade).log();
  return tiles;
}

/// Normalised convolution from wide windows to narrow ones, reweighted each time. A tile counts if
/// it agrees with the field so far, or if it keeps its texture and its hue. So objects do not, and
/// the field under them comes from their surroundings.
Image smooth_field(const TileGains& tiles, float faintest) {
  // The scales of Geman and McClure's weights: for agreement, and for the shift in hue between the
  // light of the sun and of the sky.
  const float agreement = 2.5F * faintest;
  const float hue_shift = 4 * faintest;
  constexpr float kPrior = 0.15F;  // The weight of leaving the field as it is.
  const Index channels = tiles.log_gain.channels;
  const Index count = tiles.log_gain.area();
  // A lone tile can match by chance, so its neighbours must bear it out.
  const Floats textured =
      (tiles.similarity.values.max(0.0F) * box_mean(tiles.similarity, 1).values.max(0.0F)).square();
  const Floats energy = tiles.brightness.values.square() / static_cast<float>(channels);
  const Floats beyond_noise =
      (tiles.misfit.values / 2 - sampled_quantile(tiles.misfit.values, 0.5)).max(0.0F);
  // A column for each channel.
  const Eigen::ArrayXXf own = tiles.log_gain.values.reshaped(channels, count).transpose();
  Eigen::ArrayXXf left = own;
  Image plane = tiles.misfit;
  Floats weights(count);
  Floats squares(count);
  Floats sums(count);
  for (const Index radius : {8, 4, 2, 2, 1, 1}) {
    sums = left.col(0);
    squares = sums.square();
    for (Index c = 1; c < channels; ++c) {
      sums += left.col(c);
      squares += left.col(c).square();
    }
    const auto near = (1 + (energy * squares + beyond_noise) / (agreement * agreement)).inverse();
    const auto spread = squares - sums.square() / static_cast<float>(channels);
    const auto same_hue =
        (1 + (energy * spread.abs() + beyond_noise) / (hue_shift * hue_shift)).inverse();
    plane.values = weights = near.square().max(textured * same_hue.square());
    sums = (box_mean(plane, radius).values + kPrior).inverse();
    for (Index c = 0; c < channels; ++c) {
      plane.values = weights * left.col(c);
      left.col(c) -= box_mean(plane, radius).values * sums;
    }
  }
  Image field = tiles.log_gain;
  field.values.reshaped(channels, count) = (own - left).transpose();
  return field;
}

/// The weight of the later of two tiles, at this many cells past the centre of the earlier.
float later_weight(Index offset) { return (static_cast<float>(offset) + 0.5F) / kTile; }

/// Interpolates each row of tiles to the cells, from half a tile before the first. That is one
/// matrix product, in which each column of the right factor holds two neighbouring tiles.
void stretch(const Image& gains, Image& out) {
  const Index channels = gains.channels;
  Image padded(gains.rows, gains.cols + 2, channels);
  for (Index y = 0; y < gains.rows; ++y) {
    padded.row(y) << gains.row(y).head(channels), gains.row(y), gains.row(y).tail(channels);
  }
  FloatMat weights = FloatMat::Zero(kTile * channels, 2 * channels);
  for (Index i = 0; i < weights.rows(); ++i) {
    weights(i, i % channels) = 1 - later_weight(i / channels);
    weights(i, channels + i % channels) = later_weight(i / channels);
  }
  const Index pairs = padded.area() - 1;
  if (out.area() == 0) out = Image(gains.rows, kTile * padded.cols, channels);
  FloatMat::Map(out.values.data(), weights.rows(), pairs).noalias() =
      weights *
      FloatMat::Map(padded.values.data(), 2 * channels, pairs, Eigen::OuterStride<>(channels));
}

}  // namespace

void mix_row(const std::vector<Image>& basis, const Eigen::VectorXf& light, Index y,
             Eigen::Ref<Floats> out) {
  const auto term = [&](Index j) { return light[j] * basis[j].row(y); };
  // Two at a time, which halves the passes over the row.
  const Index first = 2 - light.size() % 2;
  if (first == 1) {
    out = term(0);
  } else {
    out = term(0) + term(1);
  }
  for (Index j = first; j < light.size(); j += 2) out += term(j) + term(j + 1);
}

void GainField::fit(const Image& cells, const std::vector<Image>& basis,
                    const Eigen::VectorXf& light, float white, float faintest) {
  const TileGains tiles = tile_gains(cells, basis, light, white, faintest);
  Image gains = smooth_field(tiles, faintest);
  gains.values = gains.values.exp();
  const Index channels = cells.channels;

  // Where the gain varies, tiles are too coarse for it, and miss by about this share of its range.
  constexpr float kMissed = 0.15F;
  Image green = tiles_of(cells, 1);
  green.values = gains.values(Eigen::seqN(channels / 2, gains.area(), channels));
  error_ = box_max(green, 1);
  green.values = -green.values;
  error_.values = kMissed * tiles.brightness.values * (error_.values + box_max(green, 1).values);

  stretch(gains, stretched_);
}

void GainField::row(Index y, Eigen::Ref<Floats> out) const {
  const Index later = (y + kTile / 2) / kTile;
  const float weight = later_weight((y + kTile / 2) % kTile);
  const auto tile_row = [&](Index at) {
    return stretched_.row(clamped(at, stretched_.rows))
        .segment(kTile / 2 * stretched_.channels, out.size());
  };
  out = (1 - weight) * tile_row(later - 1) + weight * tile_row(later);
}

}  // namespace lrcore::detail
