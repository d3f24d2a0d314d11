// Planted problems in every storage that the library takes.
#pragma once

#include <cmath>
#include <functional>
#include <iostream>
#include <lrcore/lrcore.hpp>
#include <map>
#include <random>
#include <stdexcept>
#include <string>

inline void check(bool condition, const std::string& what) {
  if (!condition) throw std::runtime_error("failed: " + what);
}

/// The call must throw std::invalid_argument, with the cause in its message.
inline void refused(const std::string& cause, const std::function<void()>& call) {
  try {
    call();
  } catch (const std::invalid_argument& error) {
    const std::string message = error.what();
    return check(message.find(cause) != std::string::npos, message + ", for " + cause);
  }
  check(false, "a refusal for " + cause);
}

/// Runs the test that the one argument names, and returns an exit code.
inline int run_test(int count, char** arguments,
                    std::initializer_list<std::pair<const char*, void (*)()>> tests) noexcept try {
  std::map<std::string, void (*)()>(tests.begin(), tests.end())
      .at(count == 2 ? arguments[1] : "")();
  return 0;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}

inline double entry(const lrcore::Factors& x, lrcore::Index i, lrcore::Index j) {
  double sum = 0;
  for (lrcore::Index k = 0; k < x.rank(); ++k) sum += x.U(i, k) * x.s[k] * x.V(j, k);
  return sum;
}

inline void check_close(const lrcore::Factors& found, const lrcore::Factors& truth,
                        double tolerance) {
  double error = 0;
  double size = 0;
  for (lrcore::Index i = 0; i < truth.U.rows; ++i) {
    for (lrcore::Index j = 0; j < truth.V.rows; ++j) {
      error += std::pow(entry(found, i, j) - entry(truth, i, j), 2);
      size += std::pow(entry(truth, i, j), 2);
    }
  }
  check(error <= tolerance * tolerance * size,
        "relative error " + std::to_string(std::sqrt(error / size)));
}

/// Sizes that are no multiple of a packet, and singular values 100·rank, …, 200, 100.
inline lrcore::Factors planted(lrcore::Index rank, lrcore::Index rows = 131,
                               lrcore::Index cols = 103) {
  lrcore::Factors truth = lrcore::random_factors(rows, cols, rank, 1, 7);
  for (lrcore::Index k = 0; k < rank; ++k) truth.s[k] = 100.0 * static_cast<double>(rank - k);
  return truth;
}

using Task = std::function<void(const lrcore::Observations&)>;

template <class T>
void in_each_layout(const lrcore::Factors& truth, double gaps, double errors, const Task& task) {
  const lrcore::Index rows = truth.U.rows;
  const lrcore::Index cols = truth.V.rows;
  std::mt19937 rng(rows);
  std::uniform_real_distribution<double> uniform;
  std::vector<T> by_rows;
  std::vector<T> by_cols(rows * cols);
  std::vector<T> values;
  std::vector<std::int32_t> columns;
  std::vector<lrcore::Index> offsets{0};
  for (lrcore::Index i = 0; i < rows; ++i) {
    for (std::int32_t j = 0; j < cols; ++j) {
      const auto value = static_cast<T>(entry(truth, i, j) + (uniform(rng) < errors ? 30 : 0));
      const bool seen = uniform(rng) >= gaps;
      by_rows.push_back(seen ? value : NAN);
      by_cols[i + j * rows] = by_rows.back();
      if (!seen) continue;
      values.push_back(value);
      columns.push_back(j);
    }
    offsets.push_back(static_cast<lrcore::Index>(values.size()));
  }
  task(lrcore::row_major<const T>(by_rows.data(), rows, cols));
  task(lrcore::column_major<const T>(by_cols.data(), rows, cols));
  task(lrcore::SparseView<T>{values.data(), columns.data(), offsets.data(), rows, cols});
}

/// Runs `task` on the truth with these shares of gaps and of errors, in both precisions.
inline void in_each_form(const lrcore::Factors& truth, double gaps, double errors,
                         const Task& task) {
  in_each_layout<float>(truth, gaps, errors, task);
  in_each_layout<double>(truth, gaps, errors, task);
}
