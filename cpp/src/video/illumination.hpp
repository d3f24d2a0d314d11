// Light as a smooth gain across the picture: frame ≈ gain ⊙ background.
#pragma once

#include "video/image.hpp"

namespace lrcore::detail {

/// Row y of Σ light[j] · basis[j].
void mix_row(const std::vector<Image>& basis, const Eigen::VectorXf& light, Index y,
             Eigen::Ref<Floats> out);

/// One gain for each tile and channel, interpolated between the tiles' centres.
class GainField {
 public:
  /// Fits the gain between `cells` and the mix of the basis, which saturates at `white`. Values
  /// below `faintest` carry no evidence, and NaN in either image is missing.
  void fit(const Image& cells, const std::vector<Image>& basis, const Eigen::VectorXf& light,
           float white, float faintest);
  /// The gains of row y of the cells.
  void row(Index y, Eigen::Ref<Floats> out) const;
  /// For each tile, the error to expect of gain ⊙ background where the light has changed.
  [[nodiscard]] const Image& error() const { return error_; }

 private:
  Image stretched_;  ///< A row for each row of tiles, interpolated across.
  Image error_;
};

}  // namespace lrcore::detail
