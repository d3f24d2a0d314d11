// Factorising tracks with gaps and mismatches, two rows for each view.
#include <lrcore/eigen.hpp>

#include "text_matrix.hpp"

int main() {
  return filter([](const Eigen::MatrixXd& tracks) {
    lrcore::FactorizeOptions options;
    options.robust = true;
    return lrcore::to_eigen(lrcore::factorize(tracks, 4, options).estimate);
  });
}
