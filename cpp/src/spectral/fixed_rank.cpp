#include "lrcore/fixed_rank.hpp"

#include "linalg/basis.hpp"
#include "linalg/products.hpp"

namespace lrcore {
using namespace detail;
namespace {

/// The orthonormal matrix nearest to Y B. The basis is taken from Y alone, since Y B has the square
/// of its condition number; where Y loses rank, the columns of `previous` fill in.
Mat nearest_orthonormal(const Mat& y, const In& b, const In& previous) {
  Rng rng(y.cols());  // Used only if `previous` fills in too little.
  const Mat basis = extended(orthonormalise(y).basis, previous, y.cols(), rng);
  return product(basis, polar_factor(product(inner(basis, y), b)).first);
}

}  // namespace

FixedRankProjection::FixedRankProjection(const Factors& start) {
  require(start.rank() > 0, "the projection needs a start of rank one or more");
  const Svd svd = imported(start, start.U.rows, start.V.rows);
  u_ = start.U;
  b_ = exported(Mat(svd.s.asDiagonal()));
  v_ = start.V;
}

double FixedRankProjection::step(const LinearMap& a) {
  require(a.rows() == u_.rows && a.cols() == v_.rows, "the matrix and the start differ in shape");
  const Mat av = applied(a, mapped(v_));
  const double size = av.norm();
  const double residual = size > 0 ? (av - product(mapped(u_), mapped(b_))).norm() / size : 0;
  const Mat u = nearest_orthonormal(av, mapped(b_), mapped(u_));
  const Mat atu = applied(a, u, true);
  const Mat v = nearest_orthonormal(atu, mapped(b_), mapped(v_));
  const Mat core = inner(atu, v);
  u_ = exported(u);
  b_ = exported(0.5 * (core + core.transpose()));
  v_ = exported(v);
  return residual;
}

int FixedRankProjection::solve(const LinearMap& a, double tolerance, int max_steps) {
  for (int steps = 1; steps <= max_steps; ++steps) {
    if (step(a) <= tolerance) return steps;
  }
  return max_steps;
}

Factors FixedRankProjection::result() const {
  const Svd core = core_svd(mapped(b_));
  return exported(Svd{product(mapped(u_), core.U), core.s, product(mapped(v_), core.V)});
}

}  // namespace lrcore
