// <lrcore/eigen.hpp>, under a default order that is not the library's.
#define EIGEN_DEFAULT_TO_ROW_MAJOR
#include <lrcore/eigen.hpp>

#include "planted.hpp"

namespace {

using namespace lrcore;

template <class M, class = void>
constexpr bool kHasView = false;
template <class M>
constexpr bool kHasView<M, std::void_t<decltype(view(std::declval<M>()))>> = true;
static_assert(kHasView<const Eigen::MatrixXd&> && !kHasView<Eigen::MatrixXd> &&
              !kHasView<const Eigen::MatrixXd>);

void matrices() {
  const Factors truth = planted(3, 60, 50);
  const Eigen::MatrixXd clean = to_eigen(truth);
  check(std::abs(clean(7, 3) - entry(truth, 7, 3)) < 1e-12, "to_eigen() keeps the order");
  Eigen::MatrixXd dirty = clean;
  dirty(7, 3) += 30;
  const auto check_split = [&](const Solution& found) {
    check_close(found.estimate, truth, 1e-4);
    const Eigen::SparseMatrix<double> errors = to_eigen(found.outliers);
    check(errors.nonZeros() == 1 && std::abs(errors.coeff(7, 3) - 30) < 1e-2, "one outlier");
  };
  check_split(rpca(dirty, 3));
  check_split(pcp(dirty.cast<float>()));
  check_split(rpca(Eigen::Matrix<double, 60, 50, Eigen::ColMajor>(dirty).array(), 3));
  check_close(svt(clean, 0).estimate, truth, 1e-9);

  Eigen::SparseMatrix<double> seen = clean.sparseView();
  check_close(svd(seen, 3).estimate, truth, 1e-9);
  seen.prune([](Eigen::Index i, Eigen::Index j, double) { return (i * i + 7 * j) % 5 > 0; });
  check_close(complete(seen, 3).estimate, truth, 1e-6);
  check_close(factorize(seen, 3).estimate, truth, 1e-6);
}

}  // namespace

int main(int count, char** arguments) {
  return run_test(count, arguments, {{"matrices", matrices}});
}
