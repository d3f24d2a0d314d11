#include "lrcore/internal/als_rules.hpp"

#include <algorithm>

#include "linalg/common.hpp"

namespace lrcore::internal {
using namespace detail;
namespace {

constexpr int kGroups = 24;
// The mean-field approximation overstates the basis's uncertainty, and so prunes too early.
constexpr double kUncertainty = 0.75;
constexpr double kDead = 1e-3;
constexpr double kTiny = 1e-280;

}  // namespace

bool needs_stages(const Census& census, Index rank) {
  constexpr Index kAmple = 3;
  const auto occupied = [](const std::vector<Index>& counts) -> Index {
    return static_cast<Index>(counts.size()) - std::count(counts.begin(), counts.end(), 0);
  };
  const Index m = occupied(census.row_counts);
  const Index n = occupied(census.col_counts);
  rank = std::min({rank, m, n});
  const auto cells = static_cast<Index>(census.row_counts.size() * census.col_counts.size());
  return census.observed < std::min(cells, kAmple * rank * (m + n - rank));
}

Shrinkage::Shrinkage(Als& als, const Margins<Index>& counts, Index total)
    : als_(als), total_(static_cast<double>(total)) {
  const Margins<double> masses = als.masses();
  mass_ = mapped(masses.rows).sum();
  require(mass_ > 0, "the data has no observation");
  sizes_ = {(mapped(masses.rows).array() > 0).count(), (mapped(masses.cols).array() > 0).count()};
  groups_ = {grouped(masses.rows, counts.rows), grouped(masses.cols, counts.cols)};
}

std::vector<Shrinkage::Group> Shrinkage::grouped(const std::vector<double>& masses,
                                                 const std::vector<Index>& counts) {
  const auto all = mapped(masses).array();
  const double lowest = std::log((all > 0).select(all, all.maxCoeff()).minCoeff());
  const double per_log = kGroups / std::max(std::log(all.maxCoeff()) - lowest, 3.0);
  std::vector<Group> groups(kGroups + 1);
  for (std::size_t line = 0; line < masses.size(); ++line) {
    if (!(masses[line] > 0)) continue;
    Group& group = groups[static_cast<std::size_t>((std::log(masses[line]) - lowest) * per_log)];
    group.mass += masses[line];
    group.count += counts.empty() ? INFINITY : static_cast<double>(counts[line]);
    group.members += 1;
  }
  const auto is_empty = [](const Group& group) { return group.members == 0; };
  groups.erase(std::remove_if(groups.begin(), groups.end(), is_empty), groups.end());
  for (Group& group : groups) {
    group.mass /= group.members;
    group.count /= group.members;
  }
  return groups;
}

void Shrinkage::measure() { observe(als_.squares(), als_.singular_values().size()); }

void Shrinkage::grow(Index count, int power_iterations) {
  const std::size_t before = als_.singular_values().size();
  als_.grow(count, power_iterations);
  if (als_.singular_values().size() > before) variance_ /= 4;
}

Ridge Shrinkage::ridge(Side side, bool is_centred) {
  const int own = side == Side::kRows ? 0 : 1;
  const auto lines = static_cast<double>(sizes_[own]);
  const auto across = static_cast<double>(sizes_[1 - own]);
  const std::vector<double> s = als_.singular_values();
  Ridge result;
  const auto add = [&](double prior, double spread) {
    result.fixed.push_back(std::min(variance_, 1e12 * mass_ / total_ * prior) / prior);
    result.per_weight.push_back(spread);
  };
  for (std::size_t k = 0; k < s.size(); ++k) {
    const double square = std::max(s[k] * s[k], kTiny);
    add(square / lines + variance(own, k).mean,
        kUncertainty * std::min(variance(1 - own, k).weighted, 1e6 * square) / square);
  }
  if (is_centred) {
    const Margins<double> both = als_.offsets();
    const auto offsets = mapped(own == 0 ? both.rows : both.cols).array();
    const double prior =
        across * (offsets - offsets.mean()).square().mean() + offset_variances_[own];
    add(std::max(prior, kTiny), 0);
  }

  // A line of total weight w has a Gram matrix of about w/n times the identity.
  std::vector<Variance> variances(result.fixed.size());
  freedom_[own] = 0;
  for (const Group& group : groups_[own]) {
    const double curvature = group.mass / across;
    double freedom = 0;
    for (std::size_t k = 0; k < variances.size(); ++k) {
      const double inverse = 1 / (curvature + result.fixed[k] + group.mass * result.per_weight[k]);
      variances[k].mean += variance_ * inverse * (group.members / lines);
      variances[k].weighted += variance_ * inverse * (group.members * group.mass / mass_);
      freedom += curvature * inverse;
    }
    freedom_[own] += group.members * std::min(freedom, group.count);
  }
  if (is_centred) offset_variances_[own] = variances.back().mean;
  variances.resize(s.size());
  variances_[own] = std::move(variances);
  return result;
}

void Shrinkage::solve(Side side, const Ridge& ridge) {
  const std::size_t rank = als_.singular_values().size();
  observe(als_.solve(side, ridge), rank);
  const std::vector<double> s = als_.singular_values();
  std::size_t alive = 0;
  while (alive < s.size() && s[alive] * s[alive] >= kDead * uncertainty(alive) &&
         s[alive] > 1e-14 * s[0]) {
    ++alive;
  }
  als_.truncate(static_cast<Index>(alive));
}

void Shrinkage::observe(double squares, std::size_t rank) {
  const double fitted = std::max(freedom_[0] + freedom_[1] - static_cast<double>(rank * rank), 0.0);
  variance_ = squares / std::max(total_ - fitted, total_ / 20);
}

double Shrinkage::noise() const { return std::sqrt(variance_ / (mass_ / total_)); }

double Shrinkage::mean_curvature() const {
  return mass_ / static_cast<double>(sizes_[0] * sizes_[1]);
}

double Shrinkage::weakest_uncertainty() const {
  const std::vector<double> s = als_.singular_values();
  require(!s.empty(), "there is no component");
  const double unsure = uncertainty(s.size() - 1);
  return unsure / (unsure + s.back() * s.back());
}

Shrinkage::Variance Shrinkage::variance(int side, std::size_t component) const {
  return component < variances_[side].size() ? variances_[side][component] : Variance{};
}

double Shrinkage::uncertainty(std::size_t component) const {
  return static_cast<double>(sizes_[0]) * variance(0, component).mean +
         static_cast<double>(sizes_[1]) * variance(1, component).mean;
}

double Settling::residual(const Motion& motion) {
  const bool is_first = std::isinf(previous_);
  const double ratio = previous_ > 0 ? std::min(motion.change / previous_, 0.95) : 0;
  const double moves = ratio / (1 - ratio);
  previous_ = motion.change;
  to_come_ = motion.change * (is_first ? 1 : std::clamp(moves, 0.3, 1.0));
  return motion.size > 0 ? motion.change * std::max(moves, 1.0) / motion.size : 0;
}

}  // namespace lrcore::internal
