// Splits a stack into a tensor whose unfoldings are low rank, and sparse errors.
#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>

#include "linalg/dense_solvers.hpp"
#include "linalg/products.hpp"
#include "lrcore/internal/alignment.hpp"

namespace lrcore::internal {
using namespace detail;
namespace {

auto entries(std::vector<float>& values) {
  return Eigen::ArrayXf::Map(values.data(), static_cast<Index>(values.size()));
}

Index product_of(const Index* first, const Index* last) {
  return std::accumulate(first, last, Index{1}, std::multiplies<>());
}

/// Copies an array of shape (a, b, run) to one of shape (b, a, run).
void swap_axes(const float* from, Index a, Index b, Index run, float* to) {
  for (Index i = 0; i < a; ++i) {
    for (Index j = 0; j < b; ++j) {
      for (Index k = 0; k < run; ++k) to[(j * a + i) * run + k] = from[(i * b + j) * run + k];
    }
  }
}

/// X ← X V diag(max(1 − τ/σ, 0)) Vᵀ, where XᵀX = V diag(σ²) Vᵀ: singular value thresholding.
void threshold_by_gram(OutOf<float> x, double threshold) {
  const Index side = x.cols();
  const int parts = parts_for(static_cast<double>(x.size() * side) / 2);
  // Short runs stay in cache, and adding their sums in double keeps the small singular values.
  constexpr Index kRun = 16 * kRowStep;
  const auto for_runs = [&](const auto& task) {
    run_parts(parts, [&](int part) {
      const Range own = share(x.rows(), part, parts, kRun);
      MatrixOf<float> work(std::max(kRun, side), side);
      for (Index first = own.begin; first < own.end; first += kRun) {
        task(part, x.middleRows(first, std::min(kRun, own.end - first)), work);
      }
    });
  };
  std::vector<Mat> grams(parts, Mat::Zero(side, side));
  for_runs([&](int part, const auto& run, MatrixOf<float>& work) {
    const Block<const float> block{run.data(), run.outerStride()};
    work.topRows(side).setZero();
    add_lower_inner_products(run.rows(), block, side, block, side, block_of(work));
    grams[part] += work.topRows(side).cast<double>();
  });
  for (int part = 1; part < parts; ++part) grams[0] += grams[part];
  const Eigenpairs pairs = symmetric_eigenpairs(grams[0].selfadjointView<Eigen::Lower>());
  const Vec gains = 1 - threshold / pairs.values.array().max(0.0).sqrt().max(threshold);
  const MatrixOf<float> filter =
      product(pairs.vectors * gains.asDiagonal(), pairs.vectors.transpose()).cast<float>();
  for_runs([&](int, auto run, MatrixOf<float>& work) {
    multiply_tiles<float>(run.rows(), {run.data(), run.outerStride()}, view_of(filter),
                          block_of(work), Update::kAssign);
    run = work.topRows(run.rows());
  });
}

/// The same by FRSVT, which starts from its previous singular vectors.
void threshold_by_sketch(OutOf<float> x, double threshold, Frsvt& svt) {
  const Observations data(view_of(x));
  svt.step(*as_linear_map(data), {threshold});
  const Factors& kept = svt.result();
  const Mat right = mapped(kept.s).asDiagonal() * mapped(kept.V).transpose();
  x.setZero();
  if (kept.rank() == 0) return;
  multiply<float>(mapped(kept.U).cast<float>(), right.cast<float>(), x, Update::kAdd);
}

}  // namespace

TensorAdm::TensorAdm(const float* stack, const StackShape& shape, const TensorObjective& objective)
    : shape_(shape),
      objective_(objective),
      // Well below the largest singular value, √N for N equal images, and above most others.
      threshold_(0.2 * std::sqrt(static_cast<double>(shape[0]))),
      stack_(stack, stack + product_of(shape.data(), shape.data() + shape.size())),
      low_rank_(stack_.size()),
      clipped_(stack_.size()) {
  for (int axis = 0; axis < 3; ++axis) {
    if (!(objective.alpha[axis] > 0)) continue;
    FrsvtOptions options;
    options.power_iterations = 1;
    options.oversampling = 3;
    options.seed = axis;
    unfoldings_.push_back({axis, Frsvt(options), clipped_, clipped_});
  }
  require(!unfoldings_.empty() && !stack_.empty(), "the stack and alpha must not be empty");
  entries(low_rank_) = entries(stack_).isNaN().select(0, entries(stack_));
}

void TensorAdm::threshold(Unfolding& unfolding) {
  const Index* axis = shape_.data() + unfolding.axis;
  const Index before = product_of(shape_.data(), axis), side = *axis;
  const Index after = product_of(axis + 1, shape_.data() + shape_.size());
  // Along the first axis, the tensor is its own unfolding.
  if (before > 1) scratch_.resize(stack_.size());
  float* matrix = before == 1 ? unfolding.copy.data() : scratch_.data();
  entries(unfolding.copy) = entries(low_rank_) + entries(unfolding.multiplier);
  if (before > 1) swap_axes(unfolding.copy.data(), before, side, after, matrix);

  const double threshold =
      static_cast<double>(unfoldings_.size()) * objective_.alpha[unfolding.axis] * threshold_;
  auto tall = MatrixOf<float>::Map(matrix, before * after, side);
  // A Gram matrix is the quicker way until its eigenvectors, at side³, dominate. In float it blurs
  // the singular values that are far below the largest, which is at most √N.
  if (side <= 128 && threshold > 0.01 * std::sqrt(static_cast<double>(shape_[0]))) {
    threshold_by_gram(tall, threshold);
  } else {
    threshold_by_sketch(tall, threshold, unfolding.svt);
  }
  if (before > 1) swap_axes(matrix, side, before, after, unfolding.copy.data());
}

TensorAdm::Progress TensorAdm::step() {
  for (Unfolding& unfolding : unfoldings_) threshold(unfolding);
  const float share = 1 / static_cast<float>(unfoldings_.size());
  const auto bound = static_cast<float>(objective_.sparsity * threshold_);
  const auto size = static_cast<Index>(stack_.size());
  constexpr Index kRun = 1024;
  Eigen::Array<float, Eigen::Dynamic, 1, 0, kRun> next;
  double residual = 0, change = 0;
  for (Index first = 0; first < size; first += kRun) {
    const Index count = std::min(kRun, size - first);
    const auto run = [&](std::vector<float>& all) { return entries(all).segment(first, count); };
    next.setZero(count);
    for (Unfolding& each : unfoldings_) next += share * (run(each.copy) - run(each.multiplier));
    // The proximal step of λ‖stack − L‖₁.
    const float* stack = &stack_[first];
    float* clipped = &clipped_[first];
#pragma omp simd
    for (Index i = 0; i < count; ++i) {
      const float rest = stack[i] - next.data()[i];
      const float capped = rest < bound ? rest : bound;
      clipped[i] = std::isnan(rest) ? 0 : capped > -bound ? capped : -bound;
    }
    next += run(clipped_);
    change += (next - run(low_rank_)).square().sum();
    for (Unfolding& each : unfoldings_) residual += (next - run(each.copy)).square().sum();
    run(low_rank_) = next;
  }
  return {std::sqrt(residual), std::sqrt(change)};
}

void TensorAdm::advance(double growth) {
  for (Unfolding& each : unfoldings_) {
    entries(each.multiplier) =
        (entries(each.multiplier) + entries(low_rank_) - entries(each.copy)) *
        static_cast<float>(1 / growth);
  }
  threshold_ /= growth;
}

void TensorAdm::add(Index image, const float* change) {
  const Index size = shape_[1] * shape_[2] * shape_[3];
  entries(stack_).segment(image * size, size) += Eigen::ArrayXf::Map(change, size);
  entries(low_rank_).segment(image * size, size) += Eigen::ArrayXf::Map(change, size);
}

}  // namespace lrcore::internal
