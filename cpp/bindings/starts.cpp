// The starts of the second-order solvers.
#include "arrays.hpp"
#include "lrcore/internal/varpro_starts.hpp"

namespace lrcore::bindings {
namespace {

/// A Control of the Python package. Ctrl-C takes effect in these calls.
class ControlMonitor final : public internal::Monitor {
 public:
  explicit ControlMonitor(py::object control)
      : Monitor(control.attr("tol").cast<double>()), control_(std::move(control)) {}

  bool has_budget() override {
    const py::gil_scoped_acquire acquire;
    return control_.attr("has_budget")().cast<bool>();
  }
  [[nodiscard]] bool is_stopped() const override {
    const py::gil_scoped_acquire acquire;
    return !control_.attr("stop_reason").is_none();
  }
  bool report_step(double residual, Index rank, double objective) override {
    const py::gil_scoped_acquire acquire;
    return control_.attr("report")(residual, rank, "objective"_a = objective).cast<bool>();
  }
  std::uint64_t seed() override {
    const py::gil_scoped_acquire acquire;
    return control_.attr("seed")().cast<std::uint64_t>();
  }

 private:
  py::object control_;
};

}  // namespace

void bind_starts(py::module_& module) {
  using internal::HuberStart;
  using internal::Restarts;
  using internal::SecondOrder;
  module.attr("MOST_FACTORED") = VarProOptions{}.most_factored;
  module.attr("STEPS_PER_START") = internal::kStepsPerStart;
  module.attr("SEARCH_GAIN") = internal::kSearchGain;
  module.attr("LAST_ROBUST_GAIN") = internal::kLastRobustGain;
  module.attr("RIDGE_PATH") = py::tuple(to_numpy(SecondOrder::ridge_path()).attr("tolist")());
  py::class_<ControlMonitor>(module, "Monitor").def(py::init<py::object>());
  py::class_<SecondOrder>(module, "SecondOrder")
      .def(py::init<VarPro&, ControlMonitor&, Index, Index, Index, double>(),
           py::keep_alive<1, 2>(), py::keep_alive<1, 3>())
      .def("measure", &SecondOrder::measure)
      .def("start_at_random", &SecondOrder::start_at_random)
      .def("step",
           [](SecondOrder& self, const Doubles& ridge) {
             const auto step = released([&, own = vector_of(ridge)] { return self.step(own); });
             return py::make_tuple(step.is_done, step.gain);
           })
      .def(
          "relax",
          [](SecondOrder& self, const Doubles& shares) {
            released([&, own = vector_of(shares)] { self.relax(own); });
          },
          "ridges"_a = module.attr("RIDGE_PATH"))
      .def("descend", &SecondOrder::descend, "most_steps"_a = std::numeric_limits<int>::max(),
           "least_gain"_a = 0.0, "known"_a = 0.0, ReleaseGil())
      .def_readwrite("full_jacobian", &SecondOrder::full_jacobian)
      .def_readonly("energy", &SecondOrder::energy)
      .def_readonly("size", &SecondOrder::size)
      .def_readonly("largest_ridge", &SecondOrder::largest_ridge)
      .def_readonly("squares", &SecondOrder::squares);
  py::class_<Restarts>(module, "Restarts")
      .def(py::init<SecondOrder&, Index, bool, bool>(), py::keep_alive<1, 2>())
      .def("start", &Restarts::start, ReleaseGil())
      .def("record", &Restarts::record)
      .def("best", &Restarts::best)
      .def_property_readonly("is_settled", &Restarts::is_settled)
      .def_property_readonly("lowest", &Restarts::lowest)
      .def_property_readonly("begun", &Restarts::begun);
  py::class_<HuberStart>(module, "HuberStart")
      .def(py::init<const Observations&, SecondOrder&, Index>(), py::keep_alive<1, 2>(),
           py::keep_alive<1, 3>())
      .def("best_of", &HuberStart::best_of, ReleaseGil())
      .def("ridge", &HuberStart::ridge)
      .def_property_readonly("noise", &HuberStart::noise)
      .def_property_readonly("scale", &HuberStart::scale);
}

}  // namespace lrcore::bindings
