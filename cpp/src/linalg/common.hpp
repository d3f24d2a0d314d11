// Eigen's types inside the library, and their conversions to the public ones.
#pragma once

#include <Eigen/Core>
#include <random>
#include <stdexcept>
#include <vector>

#include "lrcore/matrix.hpp"

namespace lrcore::detail {

template <class T>
using MatrixOf = Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic>;
template <class T>
using InOf = Eigen::Ref<const MatrixOf<T>>;
template <class T>
using OutOf = Eigen::Ref<MatrixOf<T>>;
using Mat = MatrixOf<double>;
using In = InOf<double>;
using Vec = Eigen::VectorXd;
using Rng = std::mt19937_64;

struct Svd {
  Mat U;
  Vec s;
  Mat V;

  [[nodiscard]] Index rank() const { return s.size(); }
  [[nodiscard]] Svd leading(Index rank) const {
    return {U.leftCols(rank), s.head(rank), V.leftCols(rank)};
  }
};

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

inline Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }

inline Eigen::Map<const Mat> mapped(const Matrix& matrix) {
  return {matrix.values.data(), matrix.rows, matrix.cols};
}

inline Eigen::Map<const Vec> mapped(const std::vector<double>& vector) {
  return {vector.data(), static_cast<Index>(vector.size())};
}

inline std::vector<double> listed(const Vec& values) { return {values.begin(), values.end()}; }

inline Mat beside(const In& left, const In& right) {
  Mat result(left.rows(), left.cols() + right.cols());
  result.leftCols(left.cols()) = left;
  result.rightCols(right.cols()) = right;
  return result;
}

/// Copies a view, and refuses values that are not finite.
Mat copied(ConstView view);
Matrix exported(const In& matrix);
Factors exported(const Svd& svd);
/// Copies factors, and refuses any that do not make a finite rows × cols matrix.
Svd imported(const Factors& factors, Index rows, Index cols);

/// Independent entries, uniform on [-1, 1]: as good a sketch as Gaussian ones, and cheaper.
Mat random_matrix(Index rows, Index cols, Rng& rng);

}  // namespace lrcore::detail
