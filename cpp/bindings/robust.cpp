// The ADM sweep and robust regression.
#include "arrays.hpp"

namespace lrcore::bindings {

void bind_robust(py::module_& module) {
  py::enum_<Influence>(module, "Influence")
      .value("CLIP", Influence::kClip)
      .value("HUBER", Influence::kHuber)
      .value("MULTIPLIER", Influence::kMultiplier)
      .value("REJECT", Influence::kReject);
  py::class_<SweepReport>(module, "SweepReport")
      .def_readonly("residual", &SweepReport::residual)
      .def_readonly("correction", &SweepReport::correction);
  py::class_<Movement>(module, "Movement")
      .def_readonly("overall", &Movement::overall)
      .def_readonly("worst", &Movement::worst);

  py::class_<AdmSweep>(module, "AdmSweep")
      .def(py::init<const Observations&, std::uint64_t>(), py::keep_alive<1, 2>())
      .def(py::init<const Blocks&, std::uint64_t>(), py::keep_alive<1, 2>())
      .def(
          "project",
          [](AdmSweep& self, Influence influence, double threshold, double next, double reach,
             Index width) { return self.project({influence, threshold, next, reach}, width); },
          ReleaseGil())
      .def("singular_values", [](const AdmSweep& self) { return to_numpy(self.singular_values()); })
      .def("accept", &AdmSweep::accept, ReleaseGil())
      .def("accept_shrunk",
           [](AdmSweep& self, const Contiguous<double>& values) {
             return released([&, s = vector_of(values)] { return self.accept_shrunk(s); });
           })
      .def(
          "form_target",
          [](AdmSweep& self, Influence influence, double threshold, double next, double reach) {
            return self.form_target({influence, threshold, next, reach});
          },
          ReleaseGil())
      .def("target", &AdmSweep::target, py::return_value_policy::reference_internal)
      .def("set_estimate", &AdmSweep::set_estimate, ReleaseGil())
      .def("estimate", &AdmSweep::estimate)
      .def("residual_sample",
           [](const AdmSweep& self) { return to_numpy(self.residual_sample()); });

  module.def("robust_coefficients", [](const Observations& data, const DoubleArray& basis) {
    return to_numpy(
        released([&, view = view_of(basis)] { return robust_coefficients(data, view); }));
  });
}

}  // namespace lrcore::bindings
