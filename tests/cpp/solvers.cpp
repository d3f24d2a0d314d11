// The calls of <lrcore/solve.hpp>, and what the headers promise. Usage: solvers TEST
#include <sstream>
#include <thread>

#include "planted.hpp"

namespace {

using namespace lrcore;

std::vector<double> by_rows(const Factors& x) {
  std::vector<double> values;
  for (Index i = 0; i < x.U.rows; ++i) {
    for (Index j = 0; j < x.V.rows; ++j) values.push_back(entry(x, i, j));
  }
  return values;
}

void check_solved(const Solution& found, const Factors& truth) {
  check(found.converged && found.stop_reason == StopReason::kConverged && found.iterations > 0,
        "the summary says converged");
  check_close(found.estimate, truth, 1e-4);
}

/// planted.hpp's errors are all 30.
void check_split(const Solution& found, const Factors& truth, const Observations& data,
                 double share) {
  check_solved(found, truth);
  const Triplets& cells = found.outliers;
  check(cells.rows == data.rows() && cells.cols == data.cols(), "the outliers have the shape");
  const auto gross = std::count_if(cells.values.begin(), cells.values.end(),
                                   [](double value) { return std::abs(value - 30) < 0.01; });
  const double expected = share * static_cast<double>(data.census().observed);
  check(std::abs(static_cast<double>(gross) - expected) < 4 * std::sqrt(expected) &&
            static_cast<double>(cells.values.size()) < 1.02 * static_cast<double>(gross),
        "the outliers are the planted ones");
}

void decompose() {
  const Factors truth = planted(3);
  Factors shrunk = truth;
  shrunk.s = {150, 50, 0};
  in_each_form(truth, 0, 0, [&](const Observations& data) {
    check_solved(svd(data, 3), truth);
    check_solved(svd(*as_linear_map(data), 5), truth);
    check_solved(svt(data, 150), shrunk);
    check(svt(data, 400).estimate.rank() == 0, "nothing survives");
  });
}

void separate() {
  const Factors truth = planted(3);
  in_each_form(truth, 0.05, 0.03, [&](const Observations& data) {
    check_split(pcp(data), truth, data, 0.03);
    check_split(rpca(data, 3), truth, data, 0.03);
    const Solution wider = rpca(data, 5);
    check_solved(wider, truth);
    check(wider.estimate.rank() == 5 && wider.estimate.s[4] == 0, "the rank is padded");
  });
}

void fill() {
  const Factors truth = planted(3);
  in_each_form(truth, 0.6, 0,
               [&](const Observations& data) { check_solved(complete(data, 3), truth); });
  const Factors small = planted(2, 41, 19);
  in_each_form(small, 0.3, 0,
               [&](const Observations& data) { check_solved(factorize(data, 2), small); });
  FactorizeOptions options;
  options.robust = true;
  in_each_form(small, 0.2, 0.03, [&](const Observations& data) {
    check_split(factorize(data, 2, options), small, data, 0.03);
  });
}

using Call = std::function<Solution(const Observations&, const SolveOptions&)>;

std::vector<Call> every_call() {
  return {
      [](const auto& data, const auto& options) { return svd(data, 3, options); },
      [](const auto& data, const auto& options) { return svt(data, 60, options); },
      [](const auto& data, const auto& options) { return pcp(data, {options}); },
      [](const auto& data, const auto& options) { return rpca(data, 3, options); },
      [](const auto& data, const auto& options) { return complete(data, 3, options); },
      [](const auto& data, const auto& options) { return factorize(data, 3, {options}); },
      [](const auto& data, const auto& options) { return factorize(data, 3, {options, true}); }};
}

/// Runs `task` on sparse data with errors, on which every call takes several iterations.
void on_hard_data(const Task& task) {
  int form = 0;
  in_each_layout<double>(planted(3, 61, 47), 0.2, 0.05, [&](const Observations& data) {
    if (++form == 3) task(data);
  });
}

void stopping() {
  on_hard_data([](const Observations& data) {
    for (const Call& call : every_call()) {
      SolveOptions options;
      options.max_iterations = 1;
      const Solution limited = call(data, options);
      std::ostringstream reason;
      reason << limited.stop_reason;
      check(!limited.converged && reason.str() == "max_iterations" && limited.iterations == 1,
            "the budget binds");
      options.max_iterations = 0;
      options.callback = [](const Iteration& now) { return now.number == 1; };
      const Solution cancelled = call(data, options);
      check(!cancelled.converged && cancelled.stop_reason == StopReason::kCallback &&
                cancelled.iterations == 1 && cancelled.estimate.U.rows == data.rows(),
            "the callback cancels");
    }
  });
}

void threads() {
  on_hard_data([](const Observations& data) {
    SolveOptions options;
    options.max_iterations = 15;
    for (const Call& call : every_call()) {
      Solution other;
      std::thread thread([&] { other = call(data, options); });
      const Solution own = call(data, options);
      thread.join();
      check(own.estimate.s == other.estimate.s && own.estimate.U.values == other.estimate.U.values,
            "two threads get the same bits");
    }
  });
}

void refusals() {
  std::vector<double> values = by_rows(planted(3, 9, 7));
  const Observations data(row_major(values.data(), 9, 7));
  refused("between 1 and 7", [&] { rpca(data, 8); });
  refused("between 1 and 7", [&] { svd(data, 0); });
  refused("between 1 and 7", [&] { complete(data, -1); });
  refused("between 1 and 7", [&] { factorize(data, 8); });
  refused("threshold", [&] { svt(data, NAN); });
  refused("sparsity", [&] { pcp(data, {{}, -1}); });
  refused("starts", [&] { factorize(data, 2, {{}, false, -1}); });
  refused("tolerance", [&] { rpca(data, 2, {-1, 0, 0, {}}); });
  refused("rank",
          [&] { VarPro(data).set_estimate({Matrix(9, 8), std::vector<double>(8), Matrix(7, 8)}); });
  refused("null", [&] { gross_errors(data, {}, 1, static_cast<double*>(nullptr)); });
  refused("null", [&] { BackgroundSubtractor().background(nullptr); });

  const Index offsets[] = {0, 1};
  refused("null", [&] { svd(SparseView<double>{nullptr, nullptr, offsets, 1, 1}, 1); });
  for (const auto& [value, cause] : {std::pair{1e200, "rescale"}, {NAN, ""}}) {
    std::fill(values.begin(), values.end(), value);
    for (const Call& call : every_call())
      refused(cause, [&] { call(row_major(values.data(), 9, 7), {}); });
  }
}

void degenerate() {
  for (const double value : {0.0, 2.0}) {
    const std::vector<double> values(63, value);
    for (const Call& call : every_call()) {
      const Solution found = call(row_major(values.data(), 9, 7), {});
      check(found.converged && found.outliers.values.empty(), "a constant matrix is no trouble");
      const double wanted = found.estimate.rank() == 0 ? 0 : value;
      check(std::abs(entry(found.estimate, 4, 4) - wanted) < 1e-5, "it is its own fit");
    }
  }
}

void statements() {
  const Factors truth = planted(3, 30, 40);
  std::vector<double> values = by_rows(truth);
  const Observations data(row_major(values.data(), 30, 40));

  Als als(data, {false, true});
  als.set_estimate({truth, {}});
  check(als.offsets().cols == std::vector<double>(40), "empty offsets are zero");

  AdmSweep sweep(data);
  sweep.form_target({Influence::kClip, 1e3, 1e3});
  const LinearMap& target = sweep.target();
  sweep.form_target({Influence::kClip, 1e3, 1e3});
  check_close(svd(target, 3).estimate, truth, 1e-5);
  sweep.set_estimate(truth);
  refused("L has changed", [&] { svd(target, 3); });

  const auto map = as_linear_map(data);
  LanczosSvd lanczos(*map, {3, 3}, {Matrix(), {}, truth.V});
  lanczos.step();
  check_close(lanczos.result(), truth, 1e-3);

  VarPro varpro(data);
  varpro.set_estimate(truth);
  check(varpro.reweigh({}) > 0 && varpro.step().squares < 1e-12, "reweigh() has working defaults");

  for (double& value : values) value = std::round(10 * value);
  const auto fingerprint = [&] {
    return Observations(row_major(values.data(), 30, 40)).census().fingerprint;
  };
  for (Index col = 1; col < 40; ++col) {
    const double before = fingerprint();
    for (Index row = 0; row < 30; ++row) std::swap(values[40 * row], values[40 * row + col]);
    check(fingerprint() != before, "the fingerprint sees two columns trade places");
  }
}

}  // namespace

int main(int count, char** arguments) {
  return run_test(count, arguments,
                  {{"decompose", decompose},
                   {"separate", separate},
                   {"fill", fill},
                   {"stopping", stopping},
                   {"threads", threads},
                   {"refusals", refusals},
                   {"degenerate", degenerate},
                   {"statements", statements}});
}
