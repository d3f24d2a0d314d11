#include "lrcore/programme.hpp"

#include <utility>

#include "data/maps.hpp"
#include "linalg/basis.hpp"
#include "linalg/products.hpp"
#include "programme/descent.hpp"

namespace lrcore {
using namespace detail;
namespace {

/// (AᵀA + ridge I)⁻¹.
Mat ridge_inverse(const Mat& a, double ridge) {
  const Eigenpairs pairs = symmetric_eigenpairs(inner(a, a));
  const Vec inverses = (pairs.values.array().max(0.0) + ridge).inverse();
  return product(pairs.vectors * inverses.asDiagonal(), pairs.vectors.transpose());
}

}  // namespace

struct Programme::Impl {
  std::unique_ptr<Descent> descent;
  Svd current;
  Svd previous;
  std::unique_ptr<LinearMap> gradient;

  explicit Impl(std::unique_ptr<Descent> loss)
      : descent(std::move(loss)),
        current{Mat(descent->rows, 0), Vec(), Mat(descent->cols, 0)},
        previous(current) {}

  [[nodiscard]] Svd oriented(Svd svd) const {
    if (descent->transposed) svd.U.swap(svd.V);
    return svd;
  }
};

Programme::Programme(const Observations& data) : impl_(std::make_unique<Impl>(descent_for(data))) {}
Programme::Programme(const Measurements& data) : impl_(std::make_unique<Impl>(descent_for(data))) {}
Programme::Programme(Index rows, Index cols, SmoothLoss loss)
    : impl_(std::make_unique<Impl>(descent_for(rows, cols, std::move(loss)))) {}
Programme::~Programme() = default;

ProgrammeReport Programme::step(const ProgrammeOptions& options) {
  Impl& self = *impl_;
  const double ridge = options.penalty * options.step;
  require(options.penalty > 0 && options.step > 0 && options.inner_iterations > 0,
          "the penalty, the step and the inner iterations must be positive");
  const Svd& x = self.current;
  const double a = options.inertia;
  Mat left = x.U * ((1 + a) * x.s).asDiagonal();
  Mat right = x.V;
  if (a != 0) {
    left = beside(left, self.previous.U * (-a * self.previous.s).asDiagonal());
    right = beside(right, self.previous.V);
  }

  // The inner loop starts at Y, so that a step of zero means a fixed point, and with balanced
  // factors, since that is where ½(‖U‖² + ‖V‖²) equals the nuclear norm.
  const Svd start = a == 0 ? x : tall_svd(product(left, inner(right, x.V)));
  Mat u = start.U * start.s.cwiseSqrt().asDiagonal();
  const bool single = options.inner_iterations == 1 && x.rank() > 0;
  DescentStep descent = self.descent->at(left, right, options.step, single ? &u : nullptr);
  const auto z = descent.map ? plus_low_rank(std::move(descent.map), 1, left, right) : nullptr;
  Svd next = x;
  Vec support;
  for (int iteration = 0; iteration < options.inner_iterations && next.rank() > 0; ++iteration) {
    const Mat inverse = ridge_inverse(u, ridge);
    const Mat v = product(z ? applied(*z, u, true) : descent.power.back, inverse);
    Mat image = z ? applied(*z, v) : product(descent.power.forth, inverse);
    if (!z) add_product(left, inner(right, v), image);
    const Mat coefficients = ridge_inverse(v, ridge);
    Svd better = svd_of_product(product(image, coefficients), v);
    // U Vᵀ = Z V (VᵀV + τγI)⁻¹ Vᵀ, so Z is that times I + τγ (V Vᵀ)⁺ on V's span.
    const Vec lengths = inner(v, better.V).colwise().squaredNorm();
    support = better.s.array() * (1 / ridge + lengths.array().inverse());
    const bool settled =
        options.inner_tolerance > 0 && distance(better, next.U * next.s.asDiagonal(), next.V) <=
                                           options.inner_tolerance * better.s.norm();
    next = std::move(better);
    if (settled) break;
    u = next.U * next.s.cwiseSqrt().asDiagonal();
  }

  ProgrammeReport report{
      descent.loss, descent.norm, 0, distance(next, left, right), {support.begin(), support.end()}};
  report.change = a == 0 ? report.descent : distance(next, x.U * x.s.asDiagonal(), x.V);
  self.previous = std::exchange(self.current, std::move(next));
  return report;
}

const LinearMap& Programme::unexplained_gradient() {
  Impl& self = *impl_;
  const Svd& x = self.current;
  const std::shared_ptr<LinearMap> descent =
      self.descent->at(x.U * x.s.asDiagonal(), x.V, 1, nullptr).map;
  const bool flipped = self.descent->transposed;
  const auto apply = [descent, flipped, &x](bool transposed, const In& input) {
    const bool back = transposed != flipped;
    return projected_out(back ? x.V : x.U,
                         applied(*descent, projected_out(back ? x.U : x.V, input), back));
  };
  self.gradient = flipped ? function_map(descent->cols(), descent->rows(), apply)
                          : function_map(descent->rows(), descent->cols(), apply);
  return *self.gradient;
}

void Programme::add(const Factors& components) {
  Impl& self = *impl_;
  const Svd x = self.oriented(self.current);
  const Svd more = imported(components, x.U.rows(), x.V.rows());
  self.current = self.oriented(svd_of_product(
      beside(x.U * x.s.asDiagonal(), more.U * more.s.asDiagonal()), beside(x.V, more.V)));
  self.previous = self.current;
}

void Programme::truncate(Index rank) {
  require(rank >= 0, "the rank must be zero or more");
  for (Svd* svd : {&impl_->current, &impl_->previous}) {
    if (rank < svd->rank()) *svd = svd->leading(rank);
  }
}

Factors Programme::estimate() const { return exported(impl_->oriented(impl_->current)); }

std::vector<double> Programme::singular_values() const {
  return {impl_->current.s.begin(), impl_->current.s.end()};
}

}  // namespace lrcore
