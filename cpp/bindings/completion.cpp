// Measurements, alternating least squares and ProGrAMMe.
#include "arrays.hpp"

namespace lrcore::bindings {
namespace {

SmoothLoss loss_of(const py::function& function) {
  // The kernel copies and drops this without the GIL, so the reference is held by keep_alive.
  return [callable = py::handle(function)](const Matrix& x, Matrix& gradient) {
    const py::gil_scoped_acquire acquire;
    const auto result = callable(to_numpy(x)).cast<py::tuple>();
    gradient = matrix_of(py::object(result[1]));
    return result[0].cast<double>();
  };
}

void bind_measurements(py::module_& module) {
  py::class_<Measurements>(module, "Measurements")
      .def(py::init([](const LinearMap& map, Index rows, Index cols, const Doubles& values,
                       const Doubles& weights) {
             return Measurements{&map, rows, cols, vector_of(values), vector_of(weights)};
           }),
           py::keep_alive<1, 2>());
  module.def("left_multiplication", &left_multiplication, py::keep_alive<0, 1>());
  module.def("measure_components", [](const Measurements& data, const Factors& factors) {
    return to_numpy(released([&] { return measure_components(data, factors); }));
  });
  module.def("mean_curvature", &mean_curvature, ReleaseGil());
  module.def("largest_curvature", &largest_curvature, ReleaseGil());
}

template <class Data>
std::unique_ptr<Als> als_of(const Data& data, bool rows, bool cols, std::uint64_t seed) {
  return released([&] { return std::make_unique<Als>(data, Centring{rows, cols}, seed); });
}

void bind_als(py::module_& module) {
  py::class_<Motion>(module, "Motion")
      .def_readonly("change", &Motion::change)
      .def_readonly("size", &Motion::size);
  py::class_<Als>(module, "Als")
      .def(py::init(&als_of<Observations>), py::keep_alive<1, 2>())
      .def(py::init(&als_of<Blocks>), py::keep_alive<1, 2>())
      .def(py::init<const Measurements&, std::uint64_t>(), py::keep_alive<1, 2>())
      .def("solve",
           [](Als& self, int axis, const Doubles& fixed, const Doubles& per_weight) {
             const Ridge ridge{vector_of(fixed), vector_of(per_weight)};
             return released(
                 [&] { return self.solve(axis == 0 ? Side::kRows : Side::kColumns, ridge); });
           })
      .def("motion", &Als::motion, ReleaseGil())
      .def("set_robust_scale", &Als::set_robust_scale)
      .def("allow_single_precision", &Als::allow_single_precision)
      .def("grow", &Als::grow, "count"_a, "power_iterations"_a = 1, ReleaseGil())
      .def("truncate", &Als::truncate)
      .def("set_estimate",
           [](Als& self, const Factors& low_rank, const Doubles& rows, const Doubles& cols) {
             self.set_estimate({low_rank, {vector_of(rows), vector_of(cols)}});
           })
      .def("low_rank", [](const Als& self) { return self.estimate().low_rank; })
      .def("offsets", [](const Als& self) { return to_numpy(self.offsets()); })
      .def("singular_values", [](const Als& self) { return to_numpy(self.singular_values()); })
      .def("masses", [](const Als& self) { return to_numpy(self.masses()); })
      .def("squares", &Als::squares, ReleaseGil());
}

void bind_programme(py::module_& module) {
  py::class_<ProgrammeReport>(module, "ProgrammeReport")
      .def_readonly("loss", &ProgrammeReport::loss)
      .def_readonly("gradient", &ProgrammeReport::gradient)
      .def_readonly("change", &ProgrammeReport::change)
      .def_readonly("descent", &ProgrammeReport::descent)
      .def_property_readonly("support",
                             [](const ProgrammeReport& self) { return to_numpy(self.support); });
  py::class_<Programme>(module, "Programme")
      .def(py::init<const Observations&>(), py::keep_alive<1, 2>())
      .def(py::init<const Measurements&>(), py::keep_alive<1, 2>())
      .def(py::init([](Index rows, Index cols, const py::function& loss) {
             return std::make_unique<Programme>(rows, cols, loss_of(loss));
           }),
           py::keep_alive<1, 4>())
      .def(
          "step",
          [](Programme& self, double penalty, double step, double inertia, int inner,
             double tolerance) { return self.step({penalty, step, inertia, inner, tolerance}); },
          ReleaseGil())
      .def("unexplained_gradient", &Programme::unexplained_gradient,
           py::return_value_policy::reference_internal, ReleaseGil())
      .def("add", &Programme::add, ReleaseGil())
      .def("truncate", &Programme::truncate)
      .def("estimate", &Programme::estimate)
      .def("singular_values",
           [](const Programme& self) { return to_numpy(self.singular_values()); });
}

}  // namespace

void bind_completion(py::module_& module) {
  bind_measurements(module);
  bind_als(module);
  bind_programme(module);
}

}  // namespace lrcore::bindings
