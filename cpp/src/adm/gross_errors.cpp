#include "data/estimate_panels.hpp"

namespace lrcore {
using namespace detail;
namespace {

template <class Lines, class T>
Margins<Index> write_errors(const Observations::Impl& data, const Lines& lines, const Svd& svd,
                            T threshold, T* out) {
  const EstimatePanels<Lines> panels(lines, svd.U, svd.V * svd.s.asDiagonal());
  const int parts = parts_for(lines, svd.rank() + 1);
  MatrixOf<T> by_position = MatrixOf<T>::Zero(lines.length, parts);
  std::vector<Index> by_line(lines.count);
  for_shares(lines, parts, [&](int part, Range range) {
    panels.for_each(range, [&](const Piece& piece, const T* estimate) {
      const T* values = lines.values + piece.source;
      const T* weights = lines.weights == nullptr ? nullptr : lines.weights + piece.source;
      T* errors = out + piece.packed;
      T* counts = &by_position(0, part);
      const auto write = [&, piece, limit = threshold](const auto& size_of) {
        T count = 0;
#pragma omp simd reduction(+ : count)
        for (Index i = 0; i < piece.size; ++i) {
          const T residual = values[i] - estimate[i];
          const bool is_gross = std::abs(size_of(residual, i)) > limit;
          const T flagged = is_gross ? T{1} : T{};
          errors[i] = is_gross ? residual : T{};
          counts[lines.position(piece.line, piece.first + i)] += flagged;
          count += flagged;
        }
        return static_cast<Index>(count);
      };
      by_line[piece.line] +=
          weights == nullptr
              ? write([](T residual, Index) { return residual; })
              : write([&](T residual, Index i) { return residual * std::sqrt(weights[i]); });
    });
  });
  const Eigen::VectorX<Index> totals = by_position.template cast<Index>().rowwise().sum();
  return data.margins<Index>({totals.begin(), totals.end()}, std::move(by_line));
}

template <class T>
Margins<Index> write_errors(const Observations& data, const Factors& low_rank, double threshold,
                            T* out) {
  require(out != nullptr, "the output is a null pointer");
  const Svd svd = data.impl().oriented(imported(low_rank, data.rows(), data.cols()));
  const auto write = [&](const auto& lines) -> Margins<Index> {
    if constexpr (std::is_same_v<ScalarOf<decltype(lines)>, T>) {
      return write_errors(data.impl(), lines, svd, static_cast<T>(threshold), out);
    } else {
      throw std::invalid_argument("the output's precision must be the data's");
    }
  };
  return std::visit(write, data.impl().lines);
}

}  // namespace

Margins<Index> gross_errors(const Observations& data, const Factors& low_rank, double threshold,
                            float* out) {
  return write_errors(data, low_rank, threshold, out);
}

Margins<Index> gross_errors(const Observations& data, const Factors& low_rank, double threshold,
                            double* out) {
  return write_errors(data, low_rank, threshold, out);
}

}  // namespace lrcore
