#include "lrcore/lrr.hpp"

#include "data/measurement_operator.hpp"
#include "linalg/parallel.hpp"
#include "linalg/products.hpp"

namespace lrcore {
using namespace detail;
namespace {

/// The minimiser of ‖d ∘ q‖ + ½‖q - t‖², which is t ∘ α / (α + d²) with α = ‖d ∘ q‖.
void shrink(const Eigen::ArrayXd& d, Eigen::Ref<Eigen::ArrayXd> t) {
  constexpr int kMostSteps = 60;
  if ((t / d).square().sum() <= 1) {
    t.setZero();
    return;
  }
  // Newton on 1 / ‖d ∘ t / (α + d²)‖ = 1, which is concave in α, and so rises to the root.
  const Eigen::ArrayXd weights = (d * t).square();
  double alpha = 0;
  for (int step = 0; step < kMostSteps; ++step) {
    const Eigen::ArrayXd inverse = (alpha + d.square()).inverse();
    const double squared = (weights * inverse.square()).sum();
    const double rise = (std::sqrt(squared) - 1) * squared / (weights * inverse.cube()).sum();
    alpha += rise;
    if (!(rise > 1e-6 * alpha)) break;
  }
  t *= alpha / (alpha + d.square());
}

}  // namespace

struct LowRankRepresentation::Impl {
  Mat target;  // Vᵀ
  Eigen::ArrayXd weights;
  Frsvt frsvt;
  Mat q;
  Mat multiplier;
};

LowRankRepresentation::LowRankRepresentation(const Factors& samples, double lambda,
                                             const FrsvtOptions& options) {
  const Svd x = imported(samples, samples.U.rows, samples.V.rows);
  require(x.rank() > 0 && (x.s.array() > 0).all() && lambda > 0,
          "LRR needs positive singular values and a positive λ");
  const Mat zero = Mat::Zero(x.rank(), x.V.rows());
  impl_ = std::make_unique<Impl>(Impl{x.V.transpose(), lambda * x.s, Frsvt(options), zero, zero});
}
LowRankRepresentation::~LowRankRepresentation() = default;

LrrReport LowRankRepresentation::step(double mu) {
  Impl& self = *impl_;
  require(mu > 0, "μ must be positive");
  const auto target = owning_map(self.target - self.q + self.multiplier / mu);
  const FrsvtReport svt = self.frsvt.step(*target, {1 / mu});
  const Svd w = imported(self.frsvt.result(), self.q.rows(), self.q.cols());
  Mat rest = self.target;
  add_product(w.U, -(w.V * w.s.asDiagonal()).transpose(), rest);

  Mat next = rest + self.multiplier / mu;
  const Eigen::ArrayXd d = self.weights / mu;
  const int parts = parts_for(50 * static_cast<double>(next.size()));
  run_parts(parts, [&](int part) {
    const Range range = share(next.cols(), part, parts);
    for (Index j = range.begin; j < range.end; ++j) shrink(d, next.col(j).array());
  });
  rest -= next;
  self.multiplier += mu * rest;
  const double size = self.target.norm();
  const LrrReport report{rest.norm() / size, (next - self.q).norm() / size, svt.rank};
  self.q.swap(next);
  return report;
}

Factors LowRankRepresentation::representation() const {
  Svd w = imported(impl_->frsvt.result(), impl_->q.rows(), impl_->q.cols());
  w.U = inner(impl_->target, w.U);
  return exported(w);
}

}  // namespace lrcore
