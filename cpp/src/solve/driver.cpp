#include "solve/driver.hpp"

#include <ostream>
#include <string>

#include "data/estimate_panels.hpp"
#include "lrcore/decompositions.hpp"

namespace lrcore {

std::ostream& operator<<(std::ostream& out, StopReason reason) {
  if (reason == StopReason::kConverged) return out << "converged";
  return out << (reason == StopReason::kCallback ? "callback" : "max_iterations");
}

namespace detail {
namespace {

bool is_single(double rounding) { return rounding > std::numeric_limits<double>::epsilon(); }

/// Its rows are the positions, and its columns the lines.
template <class Lines>
Triplets list_outliers(const Lines& lines, const Svd& svd, double threshold) {
  using T = ScalarOf<Lines>;
  const EstimatePanels<Lines> panels(lines, svd.U, svd.V * svd.s.asDiagonal());
  std::vector<Triplets> parts(parts_for(lines, svd.rank() + 1));
  for_shares(lines, static_cast<int>(parts.size()), [&](int part, Range range) {
    Triplets own;
    std::int32_t positions[kLongestRun];
    T residuals[kLongestRun];
    panels.for_each(range, [&](const Piece& piece, const T* estimate) {
      // Storing every entry, and advancing only past outliers, has no branch to mispredict.
      Index count = 0;
      for (Index i = 0; i < piece.size; ++i) {
        const T residual = lines.values[piece.source + i] - estimate[i];
        const T root = lines.weights == nullptr ? 1 : std::sqrt(lines.weights[piece.source + i]);
        positions[count] = static_cast<std::int32_t>(lines.position(piece.line, piece.first + i));
        residuals[count] = residual;
        count += std::abs(residual) * root > threshold ? 1 : 0;
      }
      own.row_of.insert(own.row_of.end(), positions, positions + count);
      own.col_of.insert(own.col_of.end(), count, static_cast<std::int32_t>(piece.line));
      own.values.insert(own.values.end(), residuals, residuals + count);
    });
    parts[part] = std::move(own);
  });
  const auto append = [](auto& to, const auto& from) {
    to.insert(to.end(), from.begin(), from.end());
  };
  for (std::size_t part = 1; part < parts.size(); ++part) {
    append(parts[0].row_of, parts[part].row_of);
    append(parts[0].col_of, parts[part].col_of);
    append(parts[0].values, parts[part].values);
  }
  return std::move(parts[0]);
}

}  // namespace

Driver::Driver(const SolveOptions& options, double rounding, int most)
    : Monitor(options.tolerance > 0 ? options.tolerance
              : is_single(rounding) ? 2e-6
                                    : 1e-8),
      options_(options),
      most_(options.max_iterations > 0 ? options.max_iterations : most),
      rng_(options.seed) {
  require(options.tolerance >= 0 && std::isfinite(options.tolerance),
          "the tolerance must be finite, and zero or more");
  require(options.max_iterations >= 0, "max_iterations must be zero or more");
}

bool Driver::has_budget() {
  if (!stop_ && iterations_ >= most_) stop_ = StopReason::kMaxIterations;
  return !stop_;
}

bool Driver::report(double residual, Index rank, double move, double negligible) {
  if (options_.tolerance == 0 && negligible > 0)
    residual = std::min(residual, tolerance * move / negligible);
  ++iterations_;
  if (options_.callback && options_.callback({iterations_, residual, rank}))
    stop_ = StopReason::kCallback;
  return residual <= tolerance;
}

bool Driver::attempt(int iterations, const std::function<void()>& work) {
  const int most = most_;
  most_ = std::min(most, iterations_ + iterations);
  work();
  most_ = most;
  const bool has_finished = !stop_;
  if (stop_ == StopReason::kMaxIterations) stop_.reset();
  return has_finished;
}

Solution Driver::finish(Factors estimate, Index rank, Triplets outliers) const {
  if (estimate.rank() < rank) estimate = padded(estimate, rank);
  outliers.rows = estimate.U.rows;
  outliers.cols = estimate.V.rows;
  return {std::move(estimate), std::move(outliers), !stop_, stop_.value_or(StopReason::kConverged),
          iterations_};
}

void check_rank(Index rank, Index rows, Index cols) {
  if (1 <= rank && rank <= std::min(rows, cols)) return;
  throw std::invalid_argument(
      "the rank must be between 1 and " + std::to_string(std::min(rows, cols)) + " for a " +
      std::to_string(rows) + " x " + std::to_string(cols) + " matrix, got " + std::to_string(rank));
}

void check_magnitude(const Census& census, double size) {
  const double limit = is_single(census.rounding) ? 1e28 : 1e100;
  require(census.observed > 0, "the data has no observation");
  require(size == 0 || (1 / limit <= size && size <= limit),
          "the data's values must be of a size within 1e±100, or 1e±28 for float: rescale them");
}

bool is_whole(const Observations& data) {
  const auto is_weighted = [](const auto& lines) { return lines.weights != nullptr; };
  return data.census().observed == data.rows() * data.cols() &&
         !std::visit(is_weighted, data.impl().lines);
}

Triplets outliers_beyond(const Observations& data, const Factors& low_rank, double threshold) {
  const Svd svd = data.impl().oriented(imported(low_rank, data.rows(), data.cols()));
  Triplets found = std::visit(
      [&](const auto& lines) { return list_outliers(lines, svd, threshold); }, data.impl().lines);
  if (data.impl().lines_are_rows) found.row_of.swap(found.col_of);
  return found;
}

}  // namespace detail
}  // namespace lrcore
