// Factor analysis. Units and models cross as tuples of arrays, which Python can pickle.
#include "arrays.hpp"

namespace lrcore::bindings {
namespace {

std::vector<double> doubles_at(const py::tuple& parts, std::size_t index) {
  return vector_of(parts[index].cast<Doubles>());
}

ColumnUnits units_of(const py::tuple& parts) {
  return {doubles_at(parts, 0), doubles_at(parts, 1), doubles_at(parts, 2)};
}

py::tuple as_tuple(const ColumnUnits& units) {
  return py::make_tuple(to_numpy(units.centres), to_numpy(units.scales), to_numpy(units.weights));
}

template <class Data>
void bind_for(py::module_& module, py::class_<FactorAnalysis>& kernel) {
  module.def("standard_units", [](const Data& data) {
    return as_tuple(released([&] { return standard_units(data); }));
  });
  module.def("robust_units", [](const Data& data) {
    return as_tuple(released([&] { return robust_units(data); }));
  });
  kernel.def(py::init([](const Data& data, const py::tuple& units, bool exchangeable,
                         const Doubles& frequencies, std::uint64_t seed, bool robust) {
               const FactorOptions options{units_of(units), exchangeable, vector_of(frequencies),
                                           seed, robust};
               return released([&] { return std::make_unique<FactorAnalysis>(data, options); });
             }),
             py::keep_alive<1, 2>());
}

}  // namespace

void bind_factor(py::module_& module) {
  py::class_<FactorAnalysis> kernel(module, "FactorAnalysis");
  bind_for<Observations>(module, kernel);
  bind_for<Blocks>(module, kernel);
  kernel.def("start", &FactorAnalysis::start, ReleaseGil())
      .def("start_from",
           [](FactorAnalysis& self, const DoubleArray& loadings, const Doubles& noise) {
             self.start_from(view_of(loadings), vector_of(noise));
           })
      .def("sweep", &FactorAnalysis::sweep, ReleaseGil())
      .def_property_readonly("rank", &FactorAnalysis::rank)
      .def("certainties", [](const FactorAnalysis& self) { return to_numpy(self.certainties()); })
      .def("least_noise", [](const FactorAnalysis& self) { return to_numpy(self.least_noise()); })
      .def("model", [](const FactorAnalysis& self) {
        const FactorModel model = self.model();
        return py::make_tuple(as_tuple(model.units), to_numpy(model.loadings),
                              to_numpy(model.moments), to_numpy(model.noise), model.freedom,
                              py::make_tuple(to_numpy(model.rule.cuts), to_numpy(model.rule.knees),
                                             to_numpy(model.rule.log_cuts)));
      });
  module.def("infer_rows", [](const Observations& data, const py::tuple& parts, bool covariances) {
    const py::tuple rule = parts[5];
    const FactorModel model{units_of(parts[0]),
                            matrix_of(py::object(parts[1])),
                            matrix_of(py::object(parts[2])),
                            doubles_at(parts, 3),
                            parts[4].cast<double>(),
                            {doubles_at(rule, 0), doubles_at(rule, 1), doubles_at(rule, 2)}};
    const FactorRows rows = released([&] { return infer_rows(data, model, covariances); });
    return py::make_tuple(to_numpy(rows.scores), to_numpy(rows.distances), to_numpy(rows.variances),
                          to_numpy(rows.covariances), to_numpy(rows.outliers));
  });
}

}  // namespace lrcore::bindings
