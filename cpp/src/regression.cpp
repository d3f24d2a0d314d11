#include "lrcore/regression.hpp"

#include <limits>

#include "lines.hpp"
#include "normal_equations.hpp"

namespace lrcore {
using namespace detail;
namespace {

constexpr int kMostL1Steps = 100;
constexpr int kMostRefits = 10;
constexpr double kInlierMedians = 3.5 * 1.4826;  // 3.5 standard deviations of normal noise.

/// Fits one row at a time, reusing its workspace.
class RowFit {
 public:
  RowFit(const Mat& table, Index width, double precision)
      : table_(table), width_(width), precision_(precision), equations_(width) {}

  void clear() { entries_.clear(); }
  void observe(Index position, double value, double weight) {
    entries_.push_back({position, value, std::sqrt(weight), 0});
  }

  Vec solve() {
    Vec c = Vec::Zero(width_);
    if (entries_.empty()) return c;
    measure(c);
    // Below this a residual is rounding error.
    const double floor = std::max(precision_ * quantile(0.75), std::numeric_limits<double>::min());
    // ℓ1 by reweighting. The corner is rounded at a scale that follows the residuals down.
    double corner = std::numeric_limits<double>::infinity();
    for (int step = 0; step < kMostL1Steps; ++step) {
      corner = std::max(floor, std::min(corner, quantile(step == 0 ? 0.75 : 0.25)));
      refit(c, [&](double size) { return size > corner ? std::sqrt(corner / size) : 1.0; });
      const double change = measure(c);
      if (change <= std::max(0.02 * corner, floor)) break;
    }
    for (int step = 0; step < kMostRefits; ++step) {
      const double limit = std::max(kInlierMedians * quantile(0.5), 8 * floor);
      refit(c, [&](double size) { return size <= limit ? 1.0 : 0.0; });
      if (measure(c) <= std::max(1e-3 * limit, floor)) break;
    }
    return c;
  }

 private:
  struct Entry {
    Index position;
    double value;
    double root_weight;
    double fitted;
    [[nodiscard]] double residual() const { return root_weight * std::abs(value - fitted); }
  };

  /// Updates the fitted values, and returns the root mean square of their change.
  double measure(const Vec& c) {
    double squares = 0;
    for (Entry& entry : entries_) {
      const double fitted = table_.col(entry.position).head(width_).dot(c);
      squares += std::pow(entry.root_weight * (fitted - entry.fitted), 2);
      entry.fitted = fitted;
    }
    return std::sqrt(squares / static_cast<double>(entries_.size()));
  }

  /// Of the residuals beyond the `width` smallest, which any fit can make zero.
  double quantile(double level) {
    sizes_.clear();
    for (const Entry& entry : entries_) sizes_.push_back(entry.residual());
    const auto count = static_cast<Index>(sizes_.size());
    const Index free = std::min(width_, count - 1);
    const auto at =
        sizes_.begin() + free + static_cast<Index>(level * static_cast<double>(count - free));
    std::nth_element(sizes_.begin(), at, sizes_.end());
    return *at;
  }

  /// Solves for the change in c, so that repeating it also refines away rounding error.
  template <class RootWeight>
  void refit(Vec& c, const RootWeight& root_weight) {
    equations_.reset();
    for (const Entry& entry : entries_) {
      equations_.add(&table_(0, entry.position), entry.value - entry.fitted,
                     entry.root_weight * root_weight(entry.residual()));
    }
    Vec change(width_);
    equations_.solve(0, change.data());
    c += change;
  }

  const Mat& table_;
  Index width_;
  double precision_;
  NormalEquations equations_;
  std::vector<Entry> entries_;
  std::vector<double> sizes_;
};

}  // namespace

Matrix robust_coefficients(const Observations& data, ConstView basis) {
  require(basis.rows == data.cols(), "the basis needs one row for each column of the data");
  require(data.impl().lines_are_rows, "the data's rows must be contiguous");
  const Mat table = factor_table(copied(basis));
  Mat result(data.rows(), basis.cols);
  const auto fit_rows = [&](const auto& lines) {
    const double precision = 4 * std::numeric_limits<ScalarOf<decltype(lines)>>::epsilon();
    const int parts = parts_for(lines, 50 * (basis.cols + 1));
    for_shares(lines, parts, [&](int, Range range) {
      RowFit fit(table, basis.cols, precision);
      for (Index line = range.begin; line < range.end; ++line) {
        fit.clear();
        lines.for_each(line, [&](Index position, Index at) {
          fit.observe(position, lines.values[at], weight_at(lines, at));
        });
        result.row(line) = fit.solve();
      }
    });
  };
  if (basis.cols > 0) std::visit(fit_rows, data.impl().lines);
  return exported(result);
}

}  // namespace lrcore
