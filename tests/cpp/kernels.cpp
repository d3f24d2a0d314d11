// Every kernel recovers a planted answer through the public headers. Usage: kernels TEST
#include "planted.hpp"

namespace {

using namespace lrcore;

void spectral() {
  const Factors truth = planted(3);
  Factors shrunk = truth;
  shrunk.s = {150, 50, 0};
  in_each_form(truth, 0, 0, [&](const Observations& data) {
    const auto map = as_linear_map(data);
    LanczosSvd lanczos(*map, {3});
    for (int step = 0; step < 5; ++step) lanczos.step();
    check_close(lanczos.result(), truth, 1e-5);
    Frsvt svt;
    check(svt.step(*map, {150}).rank == 2, "two values survive");
    check_close(svt.result(), shrunk, 1e-5);
    FixedRankProjection projection(random_factors(data.rows(), data.cols(), 3, 1));
    projection.solve(*map, 1e-6, 100);
    check_close(projection.result(), truth, 1e-5);
  });
}

void sweep() {
  const Factors truth = planted(3);
  in_each_form(truth, 0.05, 0.03, [&](const Observations& data) {
    AdmSweep adm(data);
    double threshold = 5;
    for (int iteration = 0; iteration < 70; ++iteration, threshold /= 1.2) {
      adm.project({Influence::kMultiplier, threshold, threshold / 1.2}, 3);
      adm.accept(3);
    }
    check_close(adm.estimate(), truth, 1e-4);
  });
}

// A residual beyond single precision fades by ∞/∞, and CPUs differ in their minimum of a NaN.
void influence() {
  constexpr Index kSide = 19;
  std::vector<double> values(kSide * kSide, 0.5);
  values[1] = 1e60;
  values[2] = NAN;
  const Observations data(row_major<const double>(values.data(), kSide, kSide));
  const double found = AdmSweep(data).form_target({Influence::kClip, 1, 1}).correction;
  const double wanted = std::sqrt(1 + (kSide * kSide - 2) * 0.25);
  check(std::abs(found - wanted) < 1e-4, "the outlier is clipped, and the gap counts for nothing");
}

void completion() {
  for (const Index rank : {3, 22}) {
    const Factors truth = planted(rank);
    in_each_form(truth, 0.15, 0, [&](const Observations& data) {
      Als als(data);
      als.grow(rank);
      for (int step = 0; step < 60; ++step) als.solve(step % 2 == 0 ? Side::kRows : Side::kColumns);
      check_close(als.estimate().low_rank, truth, 1e-4);
    });
  }
}

void factor_with(double errors) {
  const Factors truth = planted(3);
  in_each_form(truth, 0.15, errors, [&](const Observations& data) {
    FactorOptions options;
    options.robust = errors > 0;
    FactorAnalysis analysis(data, options);
    analysis.start(10);
    for (int step = 0; step < 30; ++step) analysis.sweep();
    const FactorModel model = analysis.model();
    check(model.rank() == 3, "the surplus components die");
    const FactorRows rows = infer_rows(data, model, true);
    for (Index i = 0; i < data.rows(); ++i) {
      for (Index j = 0; j < data.cols(); ++j) {
        double found = model.loadings(j, 3);
        double wanted = 0;
        for (Index k = 0; k < 3; ++k) {
          found += rows.scores(i, k) * model.loadings(j, k);
          wanted += truth.U(i, k) * truth.s[k] * truth.V(j, k);
        }
        found = model.units.centres[j] + model.units.scales[j] * found;
        check(std::abs(found - wanted) < 1e-3, "the gaps are filled");
      }
    }
  });
}

void factor() {
  factor_with(0);
  factor_with(0.02);
}

void programme() {
  const Factors truth = planted(3);
  Factors shrunk = truth;
  shrunk.s = {280, 180, 80};
  in_each_form(truth, 0, 0, [&](const Observations& data) {
    Programme solver(data);
    solver.add(random_factors(data.rows(), data.cols(), 3, 100));
    for (int step = 0; step < 30; ++step) solver.step({20, 1, 0.2, 1 + step % 2});
    check_close(solver.estimate(), shrunk, 1e-5);
  });
}

void varpro() {
  const Factors truth = planted(3, 37, 19);
  for (const Index most_factored : {0, 3000}) {
    in_each_form(truth, 0.3, 0, [&](const Observations& data) {
      VarPro solver(data);
      solver.set_estimate(random_factors(data.rows(), data.cols(), 3, 100));
      for (int step = 0; step < 30; ++step) {
        solver.step({std::vector<double>(3, step < 10 ? 3.0 : 0.0), true, most_factored});
      }
      check_close(solver.estimate(), truth, 1e-5);
    });
  }
}

void regression() {
  const Factors truth = planted(3);
  in_each_form(truth, 0.2, 0.1, [&](const Observations& data) {
    check_close({robust_coefficients(data, truth.V.view()), {1, 1, 1}, truth.V}, truth, 1e-5);
  });
}

void representation() {
  const Factors samples = planted(3);
  LowRankRepresentation lrr(samples, 10);
  for (int step = 0; step < 30; ++step) lrr.step(2);
  check_close(lrr.representation(), {samples.V, {1, 1, 1}, samples.V}, 1e-6);
}

/// The whole matrix as one block of rows.
class OneBlock final : public Blocks {
 public:
  explicit OneBlock(const Observations& data)
      : Blocks(data.census(), Side::kRows), data_(data), multiplier_(data.rows() * data.cols()) {}
  [[nodiscard]] BlockResult run(const BlockTask& task) const override {
    return run_block(data_, task, multiplier_.data());
  }
  [[nodiscard]] Entries entries(const std::vector<Index>& numbers) const override {
    return data_.entries(numbers);
  }

 private:
  Observations data_;
  mutable std::vector<float> multiplier_;
};

void blocks() {
  const Matrix values = random_factors(40, 30, 30, 1).U;
  const Observations data(values.view().transposed());
  const OneBlock block(data);
  AdmSweep here(data);
  AdmSweep there(block);
  for (AdmSweep* sweep : {&here, &there}) {
    for (int iteration = 0; iteration < 5; ++iteration) {
      sweep->project({Influence::kMultiplier, 0.1, 0.1}, 3);
      sweep->accept(3);
    }
  }
  check_close(there.estimate(), here.estimate(), 1e-12);
}

void refusals() {
  const std::vector<double> values{1, 2, 3, NAN, INFINITY, 6};
  const Observations data(row_major(values.data(), 2, 2));
  refused("finite", [&] { const Observations bad(row_major(values.data(), 2, 3)); });
  refused("gaps", [&] { as_linear_map(data); });
  refused("width", [&] { AdmSweep(data).project({}, 3); });
  refused("set_estimate", [&] { VarPro(data).step(); });
  refused("shapes", [&] { Programme(data).add(planted(1)); });
  refused("ridge", [&] { Als(data, {true, true}).solve(Side::kRows, {{-1}, {}}); });
}

}  // namespace

int main(int count, char** arguments) {
  return run_test(count, arguments,
                  {{"spectral", spectral},
                   {"sweep", sweep},
                   {"completion", completion},
                   {"factor", factor},
                   {"programme", programme},
                   {"varpro", varpro},
                   {"regression", regression},
                   {"representation", representation},
                   {"blocks", blocks},
                   {"refusals", refusals},
                   {"influence", influence}});
}
