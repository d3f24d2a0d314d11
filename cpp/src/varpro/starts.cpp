#include <algorithm>
#include <deque>
#include <numeric>

#include "linalg/common.hpp"
#include "lrcore/decompositions.hpp"
#include "lrcore/internal/varpro_starts.hpp"

namespace lrcore::internal {
using namespace detail;
namespace {

constexpr double kSame = 3e-4;  // Minima within this share of each other count as one.
constexpr double kMostWork = 1.2e12;

}  // namespace

Monitor::~Monitor() = default;

SecondOrder::SecondOrder(VarPro& varpro, Monitor& caller, Index row_count, Index col_count,
                         Index count, double curvature)
    : kernel(varpro),
      monitor(caller),
      rows(row_count),
      cols(col_count),
      count_(static_cast<double>(count)),
      curvature_(curvature) {}

void SecondOrder::measure(double sum_of_squares) {
  energy = sum_of_squares;
  size = energy > 0 && curvature_ > 0 ? std::sqrt(energy / curvature_) : 1;
  largest_ridge = size * curvature_;
}

void SecondOrder::start_at_random(Index rank) {
  kernel.set_estimate(random_factors(rows, cols, rank, size / std::sqrt(rank), monitor.seed()));
}

SecondOrder::Step SecondOrder::step(const std::vector<double>& ridge) {
  const VarProReport report = kernel.step({ridge, full_jacobian});
  const std::vector<double> s = kernel.singular_values();
  ++steps;
  squares = report.squares;
  const double objective = squares + (ridge.empty() ? 0 : 2 * mapped(ridge).dot(mapped(s)));
  const double gain = objective > 0 ? report.gain / objective : 0;
  const double norm = mapped(s).stableNorm();
  // Entries that nothing pins down may drift for ever, so the objective's fall counts too.
  const double residual = std::min(report.change / (norm > 0 ? norm : 1), gain);
  return {monitor.report_step(residual, static_cast<Index>(s.size()), objective), gain};
}

void SecondOrder::relax(const std::vector<double>& shares) {
  constexpr int kStepsPerRidge = 4;
  const std::size_t rank = kernel.singular_values().size();
  for (const double share : shares) {
    for (int count = 0; count < kStepsPerRidge && monitor.has_budget(); ++count) {
      if (step(std::vector<double>(rank, share * largest_ridge)).gain < 1e-3) break;
    }
  }
}

void SecondOrder::descend(int most_steps, double least_gain, double known) {
  std::deque<double> gains{INFINITY};
  for (int count = 0; count < most_steps && monitor.has_budget(); ++count) {
    const Step taken = step({});
    gains.push_back(taken.gain);
    if (gains.size() > kStepsJudged) gains.pop_front();
    const bool is_known = std::abs(squares - known) < least_gain * known;
    if (taken.is_done || is_known || std::accumulate(gains.begin(), gains.end(), 0.0) < least_gain)
      break;
  }
}

double SecondOrder::step_cost(Index rank) const {
  const double assembly = count_ * (count_ / static_cast<double>(std::max(rows, cols)) + 60) *
                          static_cast<double>(rank * rank) / 2;
  return assembly +
         std::pow(std::min(std::min(rows, cols) * rank, VarProOptions{}.most_factored), 3) / 6;
}

Restarts::Restarts(SecondOrder& solver, Index rank, bool continuation, bool hops)
    : solver_(solver),
      rank_(rank),
      continuation_(continuation),
      hops_(hops && continuation && rank < std::min(solver.rows, solver.cols)),
      first_step_(solver.steps),
      best_{Matrix(solver.rows, 0), {}, Matrix(solver.cols, 0)} {}

void Restarts::start() {
  if (hops_left_ == 0) {
    solver_.start_at_random(rank_);
    if (continuation_) solver_.relax();
    return;
  }
  Factors wider = padded(best_, rank_ + 1, solver_.monitor.seed());
  wider.s.back() = best_.s.back() / 10;
  solver_.kernel.set_estimate(wider);
  // In turn. Weaker ridges let the extra component overfit.
  solver_.relax(std::vector<double>(3, minima_.size() % 2 == 0 ? 1e-4 : 1e-3));
  solver_.kernel.set_estimate(
      exported(imported(solver_.kernel.estimate(), solver_.rows, solver_.cols).leading(rank_)));
}

void Restarts::record() {
  const int was_hop = hops_left_ > 0 ? 1 : 0;
  begun_ += 1 - was_hop;
  hops_left_ -= was_hop;
  const double before = minima_.empty() ? INFINITY : lowest();
  if (solver_.squares <= before) best_ = solver_.kernel.estimate();
  if (hops_ && solver_.squares < before * (1 - kSame)) hops_left_ = patience_ += was_hop;
  minima_.push_back(solver_.squares);
}

double Restarts::lowest() const { return minima_.empty() ? 0 : mapped(minima_).minCoeff(); }

bool Restarts::is_settled() const {
  const double work = static_cast<double>(solver_.steps - first_step_) * solver_.step_cost(rank_);
  if (work > kMostWork || lowest() <= std::pow(10 * solver_.monitor.tolerance, 2) * solver_.energy)
    return true;
  // The commonest minimum need not be the best, so once two differ, many more are sought.
  const Index hits = (mapped(minima_).array() <= lowest() * (1 + kSame)).count();
  const bool all_agree = hits == static_cast<Index>(minima_.size());
  return hops_left_ == 0 && begun_ >= (all_agree ? 2 : hits >= 3 ? 12 : 30);
}

}  // namespace lrcore::internal
