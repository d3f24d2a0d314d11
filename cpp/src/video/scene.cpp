#include "video/scene.hpp"

#include "video/robust_fits.hpp"

namespace lrcore::detail {

Eigen::VectorXf Scene::light_of(const Image& cells, const Eigen::VectorXf& last) const {
  const Eigen::VectorXf values = gathered(cells, probes);
  // A channel at a time, as `gathered` lists them.
  const auto both = (values + probe_basis.col(0)).reshaped(probes.size(), cells.channels);
  const Floats sums = both.rowwise().sum();
  std::vector<Index> seen;
  for (Index p = 0; p < sums.size(); ++p) {
    if (!std::isnan(sums[p])) seen.push_back(p);
  }
  if (seen.empty()) return last.size() == 0 ? known_lights.col(0) : last;
  std::vector<Index> rows;
  for (Index c = 0; c < cells.channels; ++c) {
    for (const Index p : seen) rows.push_back(c * sums.size() + p);
  }
  return fit_light(probe_basis(rows, Eigen::seqN(0, rank())), values(rows), probe_tolerance(seen),
                   known_lights, last);
}

float Scene::distance_to(const Image& cells) const {
  const Floats residuals = gathered(cells, probes) - probe_basis * light_of(cells, {});
  return sampled_quantile(residuals.abs(), 0.25);
}

}  // namespace lrcore::detail
