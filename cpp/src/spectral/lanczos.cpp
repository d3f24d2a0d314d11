#include "lrcore/lanczos.hpp"

#include "data/maps.hpp"
#include "linalg/basis.hpp"
#include "linalg/products.hpp"
#include "spectral/gram_svd.hpp"

namespace lrcore {
using namespace detail;

// Works on A or Aᵀ, whichever is tall, so that V fills its space first and the result is then
// exact. With `size` columns done, A V = U B and Aᵀ U = V Bᵀ + next · coupling · [0 I]. If
// `squared`, there is no U, and AᵀA V = V B + next · coupling · [0 I].
struct LanczosSvd::Impl {
  const LinearMap& a;
  bool flipped;
  bool squared;
  double rounding;
  Index rank;
  Index block;
  Rng rng;
  Mat u;
  Mat v;
  Mat b;
  Mat next;
  Mat coupling;
  Svd ritz;
  Index size = 0;
  bool may_square = true;

  Impl(const LinearMap& map, const LanczosOptions& options, const Factors& start)
      : a(map),
        flipped(map.rows() < map.cols()),
        squared(options.squared),
        rounding(options.rounding),
        rank(options.rank),
        block(std::min({options.block, map.rows(), map.cols()})),
        rng(options.seed) {
    const Index side = std::min(a.rows(), a.cols());
    require(1 <= rank && rank <= side, "the rank must be between 1 and min(rows, cols)");
    require(block >= 1, "the block must hold one vector or more");
    const Index capacity = std::min(side, rank + std::max(rank + 3 * block, 80 + 2 * block));
    u.resize(squared ? 0 : std::max(a.rows(), a.cols()), capacity);
    v.resize(side, capacity);
    b.setZero(capacity, capacity);
    if (options.trust_start) {
      const Matrix& given = flipped ? start.U : start.V;
      require(given.rows == side && given.cols == block, "a trusted start must be one block");
      next = extension(v.leftCols(0), copied(given.view()), block, rng);
      return;
    }
    Mat guess = copied(start.V.view());
    require(guess.cols() == 0 || guess.rows() == a.cols(), "the start does not match the matrix");
    if (flipped && guess.cols() > 0) guess = orthonormalise(applied(a, guess)).basis;
    Mat first = random_matrix(side, block, rng);
    if (guess.cols() > 0) {
      // A trace of the random start stays, in case the guess is an invariant subspace.
      first = 1e-4 * first.colwise().normalized() +
              product(guess, random_matrix(guess.cols(), block, rng));
    }
    next = extension(v.leftCols(0), first, block, rng);
  }

  void restart() {
    const Index kept = std::min(rank + (size - rank) / 3, v.cols() - next.cols());
    if (!squared) u.leftCols(kept) = product(u.leftCols(size), ritz.U.leftCols(kept));
    v.leftCols(kept) = product(v.leftCols(size), ritz.V.leftCols(kept));
    b.setZero();
    b.diagonal().head(kept) = ritz.s.head(kept);
    size = kept;
  }

  void add_squared_block() {
    const Index width = next.cols();
    Mat back(v.rows(), width);
    a.apply_twice(flipped, next.data(), width, back.data());
    v.middleCols(size, width) = next;
    const Mat known = inner(v.leftCols(size + width), back);
    b.block(0, size, size + width, width) = known;
    b.block(size, 0, width, size) = known.topRows(size).transpose();
    size += width;
    next = extension(v.leftCols(size), back, std::min(block, v.rows() - size), rng);
    coupling = inner(next, back);
  }

  /// As many as a restart keeps.
  void find_ritz_triplets() {
    const auto wanted = [&](const Vec&) { return rank + (size - rank) / 3; };
    if (squared) {
      const Eigenpairs pairs = leading_eigenpairs(b.topLeftCorner(size, size), wanted);
      ritz = {pairs.vectors, pairs.values, pairs.vectors};
      return;
    }
    // Down to this share of σ₁, squaring B adds about as much rounding as the products do.
    constexpr double kLeastShare = 3e-3;
    const DenseLines<double> done{b.data(), nullptr, size, size, b.rows()};
    auto found = may_square ? svd_by_gram(*map_of(done, false), kLeastShare, wanted) : std::nullopt;
    may_square = found.has_value();
    ritz = found ? *std::move(found) : direct_svd(b.topLeftCorner(size, size));
  }

  void add_block() {
    if (squared) return add_squared_block();
    const Index width = next.cols();
    const Mat image = applied(a, next, flipped);
    const Mat left = extension(u.leftCols(size), image, width, rng);
    u.middleCols(size, width) = left;
    v.middleCols(size, width) = next;
    b.block(0, size, size + width, width) = inner(u.leftCols(size + width), image);
    size += width;
    const Mat back = applied(a, left, !flipped);
    next = extension(v.leftCols(size), back, std::min(block, v.rows() - size), rng);
    coupling = inner(next, back);
  }

  [[nodiscard]] double residual() const {
    if (next.cols() == 0) return 0;
    const Mat residuals = product(coupling, ritz.U.bottomLeftCorner(coupling.cols(), rank));
    double worst = 0;
    for (Index i = 0; i < rank; ++i) {
      const double excess = residuals.col(i).norm() - rounding * ritz.s[0];
      if (excess > 0) worst = std::max(worst, excess / std::max(ritz.s[i], excess));
    }
    return worst;
  }
};

LanczosSvd::LanczosSvd(const LinearMap& a, const LanczosOptions& options, const Factors& start)
    : impl_(std::make_unique<Impl>(a, options, start)) {}
LanczosSvd::~LanczosSvd() = default;

double LanczosSvd::step() {
  Impl& self = *impl_;
  if (self.next.cols() == 0) return 0;
  if (self.size + self.next.cols() > self.v.cols()) self.restart();
  self.add_block();
  while (self.size < self.rank) self.add_block();
  // The Ritz triplets cost about size³, and are worth finding once the blocks have cost as much.
  const Index cost = (self.a.rows() + self.a.cols()) * self.block;
  for (Index spent = cost; spent < self.size * self.size && self.next.cols() > 0 &&
                           self.size + self.next.cols() <= self.v.cols();
       spent += cost) {
    self.add_block();
  }
  self.find_ritz_triplets();
  return self.residual();
}

bool LanczosSvd::has_result() const { return impl_->size > 0; }

Factors LanczosSvd::result() const {
  const Impl& self = *impl_;
  require(has_result(), "there is no result before the first step");
  Svd svd = self.ritz.leading(self.rank);
  const Mat right = product(self.v.leftCols(self.size), svd.V);
  if (self.squared) {
    svd = tall_svd(applied(self.a, right, self.flipped));
    svd.V = product(right, svd.V);
    Rng rng(self.rng);
    svd = padded_to(std::move(svd), self.rank, rng);
  } else {
    svd = {product(self.u.leftCols(self.size), svd.U), svd.s, right};
  }
  if (self.flipped) svd.U.swap(svd.V);
  return exported(svd);
}

}  // namespace lrcore
