#include "lrcore/adm_sweep.hpp"

#include "adm/adm_pass.hpp"
#include "blocks/block_passes.hpp"
#include "data/maps.hpp"
#include "linalg/basis.hpp"
#include "linalg/products.hpp"

namespace lrcore {
using namespace detail;
namespace {

constexpr Index kSampleSize = 2048;
// E P has single-precision errors, which undoing a nearer dependence than this would magnify.
constexpr double kDependence = 1e-4;

/// The numbers of about kSampleSize random observations, or of all if there are not many more.
std::vector<Index> sample_numbers(Index observed, std::uint64_t seed) {
  const bool all = observed <= 2 * kSampleSize;
  std::vector<Index> numbers(all ? observed : kSampleSize);
  Rng rng(seed);
  Index next = 0;
  for (Index& number : numbers) number = all ? next++ : static_cast<Index>(rng() % observed);
  std::sort(numbers.begin(), numbers.end());
  return numbers;
}

/// Turns squared row norms of a change into mean squares over the observed share.
Vec movement_scales(const std::vector<Index>& counts, Index size) {
  Vec scales(counts.size());
  for (Index i = 0; i < scales.size(); ++i) {
    const auto count = static_cast<double>(counts[i]);
    scales[i] = count > 0 ? static_cast<double>(size) / (count * count) : 0;
  }
  return scales;
}

/// For one side's rows, where the change is basis · diag(s) - old · within.
Movement movement_of(const Mat& basis, const Vec& s, const In& old, const Mat& within,
                     const Vec& scales) {
  Vec squares = Vec::Zero(basis.rows());
  for_row_runs(basis.rows(), basis.cols(), old.cols() + 1, [&](Index first, Index count) {
    Mat change = basis.middleRows(first, count) * (-s).asDiagonal();
    add_product(old.middleRows(first, count), within, change);
    for (Index j = 0; j < change.cols(); ++j)
      squares.segment(first, count) += change.col(j).cwiseAbs2();
  });
  squares.array() *= scales.array();
  return {std::sqrt(squares.mean()), std::sqrt(squares.maxCoeff())};
}

}  // namespace

// All factors are those of the length × count matrix. L = basis.leftCols(r) · rightᵀ; the basis's
// further columns track the directions that would enter next.
struct AdmSweep::Impl {
  Layout data;
  std::optional<AdmPass> pass;
  std::optional<BlockSweep> blocks;
  Rng rng;
  Entries sample;
  Vec left_scales;
  Vec right_scales;
  Mat basis;
  Mat right;
  Svd candidate;
  Svd current;
  std::unique_ptr<LinearMap> target;
  std::unique_ptr<LinearMap> latest_target =
      function_map(data.rows, data.cols, [this](bool transposed, const In& x) {
        require(target != nullptr, "L has changed since form_target()");
        return applied(*target, x, transposed);
      });

  Impl(Layout layout, Entries entries, std::uint64_t seed)
      : data(std::move(layout)),
        rng(seed),
        sample(std::move(entries)),
        left_scales(movement_scales(data.census.row_counts, data.cols)),
        right_scales(movement_scales(data.census.col_counts, data.rows)),
        basis(data.length(), 0),
        right(data.count(), 0),
        current{Mat(), Vec(), right} {
    if (!data.lines_are_rows) return;
    left_scales.swap(right_scales);
    sample.rows.swap(sample.cols);
  }

  [[nodiscard]] auto left() const { return basis.leftCols(right.cols()); }

  /// The change is measured within the new triplets' spans, which miss only its second order.
  Movement move_to(Svd next, Index rank) {
    next.s.tail(next.rank() - rank).setZero();
    const Movement rows = movement_of(next.U, next.s, left(), inner(right, next.V), left_scales);
    const Movement cols = movement_of(next.V, next.s, right, inner(left(), next.U), right_scales);
    basis = std::move(next.U);
    right = next.V.leftCols(rank) * next.s.head(rank).asDiagonal();
    current = {Mat(), next.s.head(rank), std::move(next.V)};
    candidate = {};
    target.reset();
    return {std::max(rows.overall, cols.overall), std::max(rows.worst, cols.worst)};
  }
};

AdmSweep::AdmSweep(const Observations& data, std::uint64_t seed) {
  const Side side = data.impl().lines_are_rows ? Side::kRows : Side::kColumns;
  const auto numbers = sample_numbers(data.census().observed, seed);
  impl_ = std::make_unique<Impl>(data.impl(), data.entries(numbers, side), seed);
  impl_->pass.emplace(data, data.census().largest_weight);
}

AdmSweep::AdmSweep(const Blocks& data, std::uint64_t seed) {
  const auto numbers = sample_numbers(data.census().observed, seed);
  impl_ = std::make_unique<Impl>(layout_of(data), checked_entries(data, numbers), seed);
  impl_->blocks.emplace(data);
}

AdmSweep::~AdmSweep() = default;

SweepReport AdmSweep::project(const SweepOptions& options, Index width) {
  Impl& self = *impl_;
  require(std::max<Index>(self.right.cols(), 1) <= width &&
              width <= std::min(self.data.rows, self.data.cols),
          "the width must be between the current rank and min(rows, cols)");
  const Index added = std::max<Index>(width - self.basis.cols(), 0);
  const Mat more = extension(self.basis, Mat(self.basis.rows(), 0), added, self.rng);
  self.basis.conservativeResize(Eigen::NoChange, width);
  self.basis.rightCols(added) = more;
  PowerStep step;
  if (self.pass) step = self.pass->fused(options, self.right, self.basis);
  if (self.blocks) step = self.blocks->fused(options, self.right, self.basis);
  // With V = P C an orthonormal basis of P = ZᵀU, Z V = L V + (E P) C.
  Orthonormal v = orthonormalise(step.back, kDependence);
  Mat image = product_in_place(std::move(step.forth), v.transform);
  add_product(self.left(), inner(self.right, v.basis), image);
  self.candidate = tall_svd(std::move(image));
  self.candidate.V = product_in_place(std::move(v.basis), self.candidate.V);
  return step.report;
}

std::vector<double> AdmSweep::singular_values() const {
  return {impl_->candidate.s.begin(), impl_->candidate.s.end()};
}

Movement AdmSweep::accept(Index rank) {
  require(impl_->candidate.U.rows() > 0, "accept() must follow project()");
  require(0 <= rank && rank <= impl_->candidate.rank(), "the rank exceeds the triplets found");
  return impl_->move_to(std::move(impl_->candidate), rank);
}

Movement AdmSweep::accept_shrunk(const std::vector<double>& values) {
  const auto rank = static_cast<Index>(values.size());
  require(rank <= impl_->candidate.rank(), "the rank exceeds the triplets found");
  require((mapped(values).array() >= 0).all() && std::is_sorted(values.rbegin(), values.rend()),
          "singular values must be zero or more, and in falling order");
  impl_->candidate.s.head(rank) = mapped(values);
  return accept(rank);
}

SweepReport AdmSweep::form_target(const SweepOptions& options) {
  Impl& self = *impl_;
  if (!self.pass) throw std::invalid_argument("data in blocks has only the fused pass");
  AdmPass& pass = *self.pass;
  const SweepReport report = pass.stored(options, self.left(), self.right);
  const bool flipped = self.data.lines_are_rows;
  Mat left = self.left();
  Mat right = self.right;
  if (flipped) left.swap(right);
  self.target = plus_low_rank(map_of(pass.correction(), flipped), options.threshold,
                              std::move(left), std::move(right));
  return report;
}

const LinearMap& AdmSweep::target() const {
  require(impl_->target != nullptr, "target() must follow form_target()");
  return *impl_->latest_target;
}

Movement AdmSweep::set_estimate(const Factors& low_rank) {
  const Layout& data = impl_->data;
  return impl_->move_to(data.oriented(imported(low_rank, data.rows, data.cols)), low_rank.rank());
}

const Census& AdmSweep::census() const { return impl_->data.census; }

Factors AdmSweep::estimate() const {
  const Impl& self = *impl_;
  return exported(self.data.oriented(
      {self.left(), self.current.s, self.current.V.leftCols(self.right.cols())}));
}

std::vector<double> AdmSweep::residual_sample() const {
  const Impl& self = *impl_;
  std::vector<double> residuals = self.sample.values;
  for (Index k = 0; k < self.right.cols(); ++k) {
    for (std::size_t i = 0; i < residuals.size(); ++i) {
      residuals[i] -= self.basis(self.sample.rows[i], k) * self.right(self.sample.cols[i], k);
    }
  }
  const double scale = 1 / self.data.census.largest_weight;
  for (std::size_t i = 0; i < residuals.size(); ++i) {
    residuals[i] = std::abs(residuals[i]) * std::sqrt(self.sample.weights[i] * scale);
  }
  return residuals;
}

}  // namespace lrcore
