// Runs a solver on a matrix in a file, for comparison with Python's.
//
// Usage: solve_file CALL FILE ROWS COLS NUMBER SEED REPEATS
// FILE holds doubles, row by row, and NUMBER is the rank or the threshold. FILE.out gets U, s and V
// by columns, and the outliers as FILE. It prints why it stopped, the rank and the least seconds.
#include <chrono>
#include <fstream>
#include <iostream>

#include "planted.hpp"

namespace {

using namespace lrcore;

Solution solve(const std::string& call, const Observations& data, double number,
               FactorizeOptions options) {
  const auto rank = static_cast<Index>(number);
  if (call == "svd") return svd(data, rank, options);
  if (call == "svt") return svt(data, number, options);
  if (call == "pcp") return pcp(data, {options});
  if (call == "rpca") return rpca(data, rank, options);
  if (call == "complete") return complete(data, rank, options);
  options.robust = call == "robust";
  return factorize(data, rank, options);
}

}  // namespace

int main(int count, char** arguments) try {
  check(count == 8, "seven arguments");
  const std::string path = arguments[2];
  const Index rows = std::stol(arguments[3]);
  const Index cols = std::stol(arguments[4]);
  std::vector<double> values(rows * cols);
  const auto bytes = static_cast<std::streamsize>(sizeof(double) * values.size());
  std::ifstream(path, std::ios::binary).read(reinterpret_cast<char*>(values.data()), bytes);
  FactorizeOptions options;
  options.seed = std::stoul(arguments[6]);

  Solution found;
  double least = INFINITY;
  for (int run = std::stoi(arguments[7]); run > 0; --run) {
    const auto start = std::chrono::steady_clock::now();
    found =
        solve(arguments[1], row_major(values.data(), rows, cols), std::stod(arguments[5]), options);
    const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
    least = std::min(least, taken.count());
  }
  std::ofstream out(path + ".out", std::ios::binary);
  for (const auto* part : {&found.estimate.U.values, &found.estimate.s, &found.estimate.V.values}) {
    out.write(reinterpret_cast<const char*>(part->data()),
              static_cast<std::streamsize>(sizeof(double) * part->size()));
  }
  std::fill(values.begin(), values.end(), 0.0);
  const Triplets& cells = found.outliers;
  for (std::size_t i = 0; i < cells.values.size(); ++i)
    values[cells.row_of[i] * cols + cells.col_of[i]] = cells.values[i];
  out.write(reinterpret_cast<const char*>(values.data()), bytes);
  std::cout << found.stop_reason << ' ' << found.estimate.rank() << ' ' << least << '\n';
  return 0;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
