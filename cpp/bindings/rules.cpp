// The starts and schedules that the solvers here share with those of <lrcore/solve.hpp>.
#include "arrays.hpp"
#include "lrcore/internal/adm_rules.hpp"
#include "lrcore/internal/als_rules.hpp"
#include "lrcore/internal/noise.hpp"
#include "lrcore/internal/spectral_rules.hpp"

namespace lrcore::bindings {
namespace {

using namespace internal;

void bind_noise(py::module_& module) {
  module.attr("SIGMAS_PER_MEDIAN") = kSigmasPerMedian;
  module.attr("INLIER_SIGMAS") = kInlierSigmas;
  module.def("noise_floor", [](const Doubles& sizes, double fitted) {
    return noise_floor(vector_of(sizes), fitted);
  });
  module.def("inlier_noise", [](const Doubles& sizes, double fitted) {
    return inlier_noise(vector_of(sizes), fitted);
  });
  module.def("flag_level", &flag_level);
  module.def("error_threshold", &error_threshold);
  module.def("without_dust", &without_dust);
  module.def("mostly_flagged", [](const Indices& counts, const Indices& flagged, Index rank) {
    return to_numpy(mostly_flagged(vector_of(counts), vector_of(flagged), rank));
  });
}

void bind_adm_rules(py::module_& module) {
  module.attr("NEGLIGIBLE_IN_PURSUIT") = kNegligibleInPursuit;
  module.attr("NEGLIGIBLE_IN_REFIT") = kNegligibleInRefit;
  module.attr("PURSUIT_OVERSAMPLING") = kPursuitOversampling;
  module.attr("FADE_BEYOND") = kFadeBeyond;
  module.attr("EDGE_MARGIN") = kEdgeMargin;
  module.attr("SAMPLE_ITERATIONS") = kSampleIterations;
  module.attr("MOST_REPAIRS") = kMostRepairs;
  py::class_<AdmSchedule>(module, "AdmSchedule")
      .def(py::init([](AdmSweep& sweep, bool convex, double floor, double growth) {
             return AdmSchedule(sweep, {convex, floor, growth});
           }),
           py::keep_alive<1, 2>())
      .def("start_from", &AdmSchedule::start_from, ReleaseGil())
      .def("next_threshold", &AdmSchedule::next_threshold, "least"_a = 0.0)
      .def("advance",
           [](AdmSchedule& self, double next, const SweepReport& report, const Movement& movement,
              const Doubles& s) { return self.advance(next, report, movement, vector_of(s)); })
      .def_property_readonly("typical", &AdmSchedule::typical)
      .def_property_readonly("size", &AdmSchedule::size)
      .def_property_readonly("rank", &AdmSchedule::rank)
      .def_readwrite("threshold", &AdmSchedule::threshold);
  py::class_<Stages>(module, "Stages")
      .def(py::init<const AdmSweep&, const AdmSchedule&, bool>(), py::keep_alive<1, 3>())
      .def("admit", &Stages::admit)
      .def("has_met_noise", &Stages::has_met_noise)
      .def_property_readonly("noise", &Stages::noise);
  module.def("pursuit_width", &pursuit_width);
  module.def("inlier_limit", &inlier_limit);
  module.def("balancing_scales",
             [](const Doubles& sizes) { return to_numpy(balancing_scales(vector_of(sizes))); });
  module.def("sampled_lines", &sampled_lines);
  module.def("nystrom", [](const Factors& left, const Indices& rows, const Factors& top) {
    return nystrom(left.V, vector_of(rows), top);
  });
}

void bind_als_rules(py::module_& module) {
  module.attr("NEGLIGIBLE_IN_ALS") = kNegligibleInAls;
  module.attr("STAGE_SWEEPS") = kStageSweeps;
  module.attr("SCARCE_POWER_ITERATIONS") = kScarcePowerIterations;
  module.def("needs_stages", &needs_stages);
  const auto side = [](int axis) { return axis == 0 ? Side::kRows : Side::kColumns; };
  py::class_<Shrinkage>(module, "Shrinkage")
      .def(py::init([](Als& als, const Indices& rows, const Indices& cols, Index total) {
             return Shrinkage(als, {vector_of(rows), vector_of(cols)}, total);
           }),
           py::keep_alive<1, 2>())
      .def("measure", &Shrinkage::measure, ReleaseGil())
      .def("grow", &Shrinkage::grow, ReleaseGil())
      .def(
          "solve",
          [side](Shrinkage& self, int axis, bool is_centred) {
            self.solve(side(axis), self.ridge(side(axis), is_centred));
          },
          ReleaseGil())
      .def("solve_with",
           [side](Shrinkage& self, int axis, const Doubles& fixed) {
             released([&, ridge = Ridge{vector_of(fixed), {}}] { self.solve(side(axis), ridge); });
           })
      .def_property_readonly("noise", &Shrinkage::noise)
      .def_property_readonly("weakest_uncertainty", &Shrinkage::weakest_uncertainty)
      .def_property_readonly("mean_curvature", &Shrinkage::mean_curvature)
      .def_property_readonly("sizes", [](const Shrinkage& self) {
        return py::make_tuple(self.sizes()[0], self.sizes()[1]);
      });
  py::class_<Settling>(module, "Settling")
      .def(py::init<>())
      .def("residual", &Settling::residual)
      .def_property_readonly("to_come", &Settling::to_come);
}

void bind_spectral_rules(py::module_& module) {
  module.def("narrow_block", &narrow_block);
  module.def("may_hide_repeats", [](const Doubles& s, Index block, double tolerance) {
    return may_hide_repeats(vector_of(s), block, tolerance);
  });
  module.def("can_square", &can_square);
  module.def("survives_squaring", [](const Doubles& s, double removed, double tolerance) {
    return survives_squaring(vector_of(s), removed, tolerance);
  });
  py::class_<CheckedSvt>(module, "CheckedSvt")
      .def(py::init([](const LinearMap& a, const Doubles& thresholds, int power_iterations,
                       Index oversampling, std::uint64_t seed, double tolerance) {
             FrsvtOptions options{power_iterations, true, oversampling};
             options.seed = seed;
             return CheckedSvt(a, vector_of(thresholds), options, tolerance);
           }),
           py::keep_alive<1, 2>())
      .def("step",
           [](CheckedSvt& self) {
             const auto step = released([&] { return self.step(); });
             return py::make_tuple(step.error, step.rank, step.complete);
           })
      .def_property_readonly("kernel", &CheckedSvt::kernel);
}

}  // namespace

void bind_rules(py::module_& module) {
  bind_noise(module);
  bind_adm_rules(module);
  bind_als_rules(module);
  bind_spectral_rules(module);
}

}  // namespace lrcore::bindings
