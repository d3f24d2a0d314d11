#include "lrcore/als.hpp"

#include "als/half_step.hpp"
#include "data/maps.hpp"
#include "linalg/basis.hpp"
#include "linalg/products.hpp"

namespace lrcore {
using namespace detail;
namespace {

Vec given_or_zero(const std::vector<double>& values, Index size, const char* message) {
  if (values.empty()) return Vec::Zero(size);
  require(static_cast<Index>(values.size()) == size && mapped(values).allFinite(), message);
  return mapped(values);
}

}  // namespace

// The estimate is basis[0] diag(s) basis[1]ᵀ + offsets[0] 1ᵀ + 1 offsets[1]ᵀ + mean. The mean is
// kept apart so that a ridge pulls the offsets towards it.
struct Als::Impl {
  std::unique_ptr<HalfSolver> solver;
  std::array<bool, 2> centred;
  Rng rng;
  std::array<Mat, 2> basis;
  std::array<Vec, 2> offsets;
  Vec s;
  double mean = 0;
  double robust_scale = INFINITY;
  Svd mark;

  Impl(std::unique_ptr<HalfSolver> half, Centring centring, std::uint64_t seed)
      : solver(std::move(half)), centred{centring.rows, centring.cols}, rng(seed) {
    for (int side = 0; side < 2; ++side) {
      basis[side].resize(size(side), 0);
      offsets[side].setZero(size(side));
    }
    if (centred[0] || centred[1]) mean = solver->mean();
  }

  [[nodiscard]] Index size(int side) const { return solver->masses[side].size(); }
  [[nodiscard]] Vec occupied(int side) const {
    return (solver->masses[side].array() > 0).cast<double>();
  }

  /// A fitted offset is one more coefficient, on a constant basis vector of unit length.
  [[nodiscard]] double constant(int side) const { return 1 / std::sqrt(occupied(1 - side).sum()); }

  [[nodiscard]] HalfProblem half(int side) const {
    const Index width = s.size() + (centred[side] ? 1 : 0);
    HalfProblem problem{side, Mat(size(side), width), Mat(size(1 - side), width),
                        offsets[1 - side].array() + mean, robust_scale};
    problem.coefficients.leftCols(s.size()) = basis[side] * s.asDiagonal();
    problem.basis.leftCols(s.size()) = basis[1 - side];
    if (centred[side]) {
      problem.coefficients.rightCols(1) = offsets[side] / constant(side);
      problem.basis.rightCols(1).setConstant(constant(side));
    }
    return problem;
  }

  /// The whole estimate, offsets included.
  [[nodiscard]] Svd whole() const {
    if (!centred[0] && !centred[1]) return {basis[0], s, basis[1]};
    const Mat left = beside(offsets[0], Vec::Ones(size(0)));
    const Mat right = beside(Vec::Ones(size(1)), Vec(offsets[1].array() + mean));
    return svd_of_product(beside(basis[0] * s.asDiagonal(), left), beside(basis[1], right));
  }

  void set_offsets(int side, const Vec& values) {
    const Vec present = occupied(side);
    const double level = values.dot(present) / present.sum();
    offsets[side] = values - level * present;
    mean += level;
  }

  void assign(Svd svd) {
    basis = {std::move(svd.U), std::move(svd.V)};
    s = std::move(svd.s);
  }
};

Als::Als(const Observations& data, Centring centring, std::uint64_t seed)
    : impl_(std::make_unique<Impl>(half_solver(data), centring, seed)) {}
Als::Als(const Blocks& data, Centring centring, std::uint64_t seed)
    : impl_(std::make_unique<Impl>(half_solver(data), centring, seed)) {}
Als::Als(const Measurements& data, std::uint64_t seed)
    : impl_(std::make_unique<Impl>(half_solver(data, seed), Centring{}, seed)) {}
Als::~Als() = default;

double Als::solve(Side side, const Ridge& ridge) {
  Impl& self = *impl_;
  const int own = side == Side::kRows ? 0 : 1;
  HalfProblem problem = self.half(own);
  const Index width = problem.basis.cols();
  const char* const message = "the ridge needs a finite value of zero or more for each coefficient";
  const Vec fixed = given_or_zero(ridge.fixed, width, message);
  const Vec per_weight = given_or_zero(ridge.per_weight, width, message);
  require((fixed.array() >= 0).all() && (per_weight.array() >= 0).all(), message);
  if (width == 0) return squares();

  const double left = self.solver->solve(problem, fixed, per_weight);
  if (self.centred[own]) {
    self.set_offsets(own, problem.coefficients.rightCols(1) * self.constant(own));
    problem.coefficients.conservativeResize(Eigen::NoChange, width - 1);
  }
  if (self.centred[1 - own]) {
    // What all lines share goes to the offsets at once. The ridge would take thousands of sweeps.
    const Vec present = self.occupied(own);
    const Vec shared = problem.coefficients.transpose() * present / present.sum();
    problem.coefficients -= present * shared.transpose();
    self.set_offsets(1 - own, self.offsets[1 - own] + self.basis[1 - own] * shared);
  }
  Svd svd = tall_svd(std::move(problem.coefficients));
  svd.V = product_in_place(std::move(self.basis[1 - own]), svd.V);
  if (own == 1) svd.U.swap(svd.V);
  self.assign(std::move(svd));
  return left;
}

Motion Als::motion() {
  Impl& self = *impl_;
  Svd now = self.whole();
  const Svd& then = self.mark;
  const double size = now.s.norm();
  const double change =
      then.rank() == 0 ? size : distance(now, then.U * then.s.asDiagonal(), then.V);
  self.mark = std::move(now);
  return {change, size};
}

void Als::set_robust_scale(double scale) {
  require(scale > 0, "the robust scale must be positive");
  impl_->robust_scale = scale;
}

void Als::allow_single_precision(bool allowed) { impl_->solver->may_be_single = allowed; }

void Als::grow(Index count, int power_iterations) {
  Impl& self = *impl_;
  count = std::min(count, std::min(self.size(0), self.size(1)) - self.s.size());
  if (count <= 0) return;
  // With line masses d, the residual is about L dᵢdⱼ / Σd. Dividing by √(dᵢdⱼ) keeps the singular
  // vectors from collecting on the heaviest lines, and the added term from on the lightest.
  std::array<Vec, 2> scales;
  const double total = self.solver->masses[0].sum();
  for (int side = 0; side < 2; ++side) {
    const double floor = 0.25 * total / self.occupied(side).sum();
    scales[side] = (self.solver->masses[side].array() + floor).rsqrt();
  }
  const std::array<HalfProblem, 2> sides{self.half(0), self.half(1)};
  const auto residual = self.solver->residual(sides);
  const auto even = function_map(self.size(0), self.size(1), [&](bool transposed, const In& x) {
    const Vec& near = scales[transposed ? 0 : 1];
    const Vec& far = scales[transposed ? 1 : 0];
    const double unit = near.maxCoeff();
    return Mat((unit * far).asDiagonal() *
               applied(*residual, (near / unit).asDiagonal() * x, transposed));
  });
  const Mat range = range_of(*even, {count + 6, power_iterations, self.rng()}, Mat());
  Svd found = projected_svd(*even, range);
  found = found.leading(std::min(count, found.rank()));

  const Mat left = scales[0].asDiagonal() * found.U * (total * found.s).asDiagonal();
  self.assign(svd_of_product(beside(self.basis[0] * self.s.asDiagonal(), left),
                             beside(self.basis[1], scales[1].asDiagonal() * found.V)));
}

void Als::truncate(Index rank) {
  Impl& self = *impl_;
  require(rank >= 0, "the rank must be zero or more");
  if (rank < self.s.size()) self.assign(Svd{self.basis[0], self.s, self.basis[1]}.leading(rank));
}

void Als::set_estimate(const AlsEstimate& estimate) {
  Impl& self = *impl_;
  self.assign(imported(estimate.low_rank, self.size(0), self.size(1)));
  self.mean = 0;
  for (int side = 0; side < 2; ++side) {
    if (!self.centred[side]) continue;
    self.offsets[side] = given_or_zero(side == 0 ? estimate.offsets.rows : estimate.offsets.cols,
                                       self.size(side), "the offsets do not match the matrix");
    const double level = self.offsets[side].mean();
    self.offsets[side].array() -= level;
    self.mean += level;
  }
}

Margins<double> Als::offsets() const {
  const Impl& self = *impl_;
  if (!self.centred[0] && !self.centred[1]) return {};
  std::array<Vec, 2> offsets = self.offsets;
  offsets[self.centred[1] ? 1 : 0].array() += self.mean;
  return {listed(offsets[0]), listed(offsets[1])};
}

AlsEstimate Als::estimate() const {
  return {exported(Svd{impl_->basis[0], impl_->s, impl_->basis[1]}), offsets()};
}

std::vector<double> Als::singular_values() const { return listed(impl_->s); }

Margins<double> Als::masses() const {
  return {listed(impl_->solver->masses[0]), listed(impl_->solver->masses[1])};
}

double Als::squares() const { return impl_->solver->squares(impl_->half(0)); }

}  // namespace lrcore
