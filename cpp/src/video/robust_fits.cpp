#include "video/robust_fits.hpp"

#include <cmath>

namespace lrcore::detail {
namespace {

constexpr Index kProbes = 512;
constexpr int kReweightings = 4;  // Each about halves the distance to the fixed point, or better.
constexpr float kRidge = 1e-5F;   // Of the diagonal: above float's rounding, and too small to see.

/// Solves many small positive definite systems at once, one to a row. Column i · k + j of `gram`
/// holds entry (i, j), and `sides` has a block of rows for each channel.
void solve_rows(Eigen::ArrayXXf& gram, Eigen::ArrayXXf& sides) {
  const Index k = sides.cols();
  const Index n = gram.rows();
  const auto entry = [&](Index i, Index j) { return gram.col(i * k + j); };
  for (Index i = 0; i < k; ++i) entry(i, i) += kRidge * entry(i, i) + kTiny;
  for (Index i = 0; i < k; ++i) {
    const Floats inverse = entry(i, i).max(kTiny).inverse();
    for (Index j = i + 1; j < k; ++j) entry(i, j) *= inverse;
    for (Index c = 0; c < sides.rows(); c += n) sides.col(i).segment(c, n) *= inverse;
    for (Index other = 0; other < k; ++other) {
      if (other == i) continue;
      for (Index j = i + 1; j < k; ++j) entry(other, j) -= entry(other, i) * entry(i, j);
      for (Index c = 0; c < sides.rows(); c += n) {
        sides.col(other).segment(c, n) -= entry(other, i) * sides.col(i).segment(c, n);
      }
    }
  }
}

/// The weighted least-squares change in one frame's coefficients.
Eigen::VectorXf light_step(const FloatMat& basis, const FloatMat& residual, const Floats& weights) {
  const Index k = basis.cols();
  const Index n = weights.size();
  Eigen::ArrayXXf gram(1, k * k);
  Eigen::ArrayXXf side(1, k);
  Eigen::VectorXf weighted(basis.rows());
  for (Index i = 0; i < k; ++i) {
    for (Index c = 0; c < basis.rows(); c += n) {
      weighted.segment(c, n) = basis.col(i).segment(c, n).array() * weights;
    }
    side(0, i) = weighted.dot(residual.col(0));
    for (Index j = 0; j <= i; ++j)
      gram(0, i * k + j) = gram(0, j * k + i) = weighted.dot(basis.col(j));
  }
  solve_rows(gram, side);
  return side.transpose();
}

/// values − basis · lights. The rank is too small for a general product to pay.
template <class Values, class Lights>
FloatMat left_over(const Values& values, const FloatMat& basis, const Lights& lights) {
  FloatMat residuals = values;
  for (Index t = 0; t < lights.cols(); ++t) {
    for (Index j = 0; j < basis.cols(); ++j) residuals.col(t) -= lights(j, t) * basis.col(j);
  }
  return residuals;
}

}  // namespace

std::vector<Index> spread_probes(Index area) {
  const Index count = std::min(area, kProbes);
  std::vector<Index> cells(count);
  Rng rng(0);  // NOLINT(bugprone-random-generator-seed): a rerun must give the same mask.
  for (Index p = 0; p < count; ++p) {
    const Range stretch = share(area, static_cast<int>(p), static_cast<int>(count));
    cells[p] = stretch.begin + static_cast<Index>(rng() % stretch.size());
  }
  return cells;
}

Eigen::VectorXf gathered(const Image& image, const std::vector<Index>& cells) {
  const auto count = static_cast<Index>(cells.size());
  Eigen::VectorXf values(count * image.channels);
  for (Index c = 0; c < image.channels; ++c) {
    for (Index p = 0; p < count; ++p)
      values[c * count + p] = image.values[cells[p] * image.channels + c];
  }
  return values;
}

FloatMat gathered(const std::vector<Image>& images, const std::vector<Index>& cells) {
  FloatMat values(static_cast<Index>(cells.size()) * images.front().channels, images.size());
  for (Index t = 0; t < values.cols(); ++t) values.col(t) = gathered(images[t], cells);
  return values;
}

float faintest_change(const FloatMat& values) {
  constexpr float kShareOfRange = 0.015F;
  constexpr float kRounding = 3e-5F;
  const auto all = Floats::Map(values.data(), values.size());
  const float low = sampled_quantile(all, 0.05);
  const float high = sampled_quantile(all, 0.95);
  return std::max(kShareOfRange * (high - low), kRounding * std::max({-low, high, 1.0F}));
}

Eigen::ArrayXXf misfits(const FloatMat& residuals, const Floats& tolerance) {
  const Index n = tolerance.size();
  const Index channels = residuals.rows() / n;
  Eigen::ArrayXXf squares = residuals.topRows(n).array().square();
  for (Index c = 1; c < channels; ++c) squares += residuals.middleRows(c * n, n).array().square();
  const Floats scale = (tolerance.square() * static_cast<float>(channels)).inverse();
  squares.colwise() *= scale;
  return squares;
}

Eigen::VectorXf majority_fit(const FloatMat& basis, const Eigen::VectorXf& values, Index channels) {
  const Floats ones = Floats::Ones(values.size() / channels);
  Eigen::VectorXf light = light_step(basis, values, ones);
  for (int round = 0; round < kReweightings; ++round) {
    const FloatMat residual = left_over(values, basis, light);
    const Floats squares = misfits(residual, ones);
    // The square of the mean root is near the median, and needs no sorting.
    const float typical = std::pow(squares.sqrt().sqrt().mean(), 4.0F) + kTiny;
    light += light_step(basis, residual, (1 + squares / typical).square().inverse());
  }
  return light;
}

Eigen::VectorXf fit_light(const FloatMat& basis, const Eigen::VectorXf& values,
                          const Floats& tolerance, const FloatMat& known,
                          const Eigen::VectorXf& last) {
  // The cells within about half the tolerance. A crowd meets all of it too often by chance.
  const auto agreement = [&](const Eigen::VectorXf& light) {
    const Floats squares = misfits(left_over(values, basis, light), tolerance);
    return (1 + 4 * squares).inverse().sum();
  };
  // Under Geman and McClure's loss, z² / (1 + z²).
  const auto refined = [&](Eigen::VectorXf light) {
    for (int round = 0; round < kReweightings; ++round) {
      const FloatMat residual = left_over(values, basis, light);
      const Floats spread = (1 + misfits(residual, tolerance)).col(0) * tolerance;
      light += light_step(basis, residual, spread.square().inverse());
    }
    return light;
  };
  Eigen::VectorXf light = majority_fit(basis, values, values.size() / tolerance.size());
  float best = agreement(light);
  for (const auto& guess : known.colwise()) {
    if (const float score = agreement(guess); score > best) {
      best = score;
      light = guess;
    }
  }
  light = refined(light);
  if (last.size() != light.size()) return light;
  // A lamp on half of the picture leaves two answers, and flipping between them would flicker.
  constexpr float kHysteresis =
      0.08F;  // For each cell: what an eighth of them score when they agree.
  const Eigen::VectorXf followed = refined(last);
  const float lead = agreement(light) - agreement(followed);
  return lead < kHysteresis * static_cast<float>(tolerance.size()) ? followed : light;
}

void fit_cells(const FloatMat& values, const FloatMat& lights, const Floats& tolerance,
               FloatMat& basis, const Floats& trust) {
  const Index k = basis.cols();
  const Index n = tolerance.size();
  FloatMat pairs(lights.cols(), k * k);
  for (Index i = 0; i < k * k; ++i)
    pairs.col(i) = lights.row(i / k).cwiseProduct(lights.row(i % k));
  for (int round = 0; round < kReweightings; ++round) {
    FloatMat residuals = left_over(values, basis, lights);
    FloatMat weights = (1 + misfits(residuals, tolerance)).inverse();
    if (trust.size() > 0) weights *= trust.matrix().asDiagonal();
    for (Index c = 0; c < values.rows(); c += n)
      residuals.middleRows(c, n).array() *= weights.array();
    Eigen::ArrayXXf gram = weights * pairs;
    Eigen::ArrayXXf sides = residuals * lights.transpose();
    solve_rows(gram, sides);
    basis += sides.matrix();
  }
}

}  // namespace lrcore::detail
