// The examples read "rows cols" and then the entries row by row, with nan for a gap.
#pragma once

#include <Eigen/Core>
#include <exception>
#include <iostream>
#include <string>

/// Prints solve(the matrix on standard input), and returns an exit code.
template <class Solve>
int filter(const Solve& solve) noexcept try {
  Eigen::Index rows = 0;
  Eigen::Index cols = 0;
  std::cin >> rows >> cols;
  Eigen::MatrixXd matrix(rows, cols);
  std::string word;
  for (double& entry : matrix.reshaped<Eigen::RowMajor>()) {
    std::cin >> word;
    entry = std::stod(word);
  }
  std::cout.precision(17);
  std::cout << solve(matrix) << '\n';
  return 0;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
