// Decompositions and singular value thresholding.
#include "arrays.hpp"

namespace lrcore::bindings {

void bind_spectral(py::module_& module) {
  module.def("polar", [](const DoubleArray& a) {
    const Polar result = polar(view_of(a));
    return py::make_tuple(to_numpy(result.orthogonal), to_numpy(result.symmetric),
                          result.iterations);
  });
  module.def("factored_svd", [](const DoubleArray& left, const DoubleArray& right) {
    return released([a = view_of(left), b = view_of(right)] { return factored_svd(a, b); });
  });
  module.def("centred", &centred, py::keep_alive<0, 1>(), ReleaseGil());
  module.def("gram_svd", &gram_svd, ReleaseGil());
  module.def("padded", &padded, ReleaseGil());
  module.def("find_range", [](const LinearMap& a, Index width, int power_iterations,
                              std::uint64_t seed, const DoubleArray& previous) {
    const ConstView view = view_of(previous);
    return to_numpy(released([&] { return find_range(a, {width, power_iterations, seed}, view); }));
  });

  py::class_<FrsvtReport>(module, "FrsvtReport")
      .def_readonly("rank", &FrsvtReport::rank)
      .def_readonly("width", &FrsvtReport::width)
      .def_readonly("complete", &FrsvtReport::complete)
      .def_readonly("exact", &FrsvtReport::exact)
      .def_readonly("smallest", &FrsvtReport::smallest);
  py::class_<Frsvt>(module, "Frsvt")
      .def(py::init(
               [](int power_iterations, bool propagate, Index oversampling, std::uint64_t seed) {
                 FrsvtOptions options;
                 options.power_iterations = power_iterations;
                 options.propagate = propagate;
                 options.oversampling = oversampling;
                 options.seed = seed;

                 return Frsvt(options);
               }),
           "power_iterations"_a, "propagate"_a, "oversampling"_a, "seed"_a)
      .def("step",
           [](Frsvt& self, const LinearMap& a, const Contiguous<double>& thresholds) {
             return released([&, values = vector_of(thresholds)] { return self.step(a, values); });
           })
      .def("error", &Frsvt::error, ReleaseGil())
      .def("start_from", &Frsvt::start_from)
      .def("widen", &Frsvt::widen)
      .def_property_readonly("next_width", &Frsvt::next_width)
      .def("result", &Frsvt::result);

  py::class_<FixedRankProjection>(module, "FixedRankProjection")
      .def(py::init<const Factors&>())
      .def("step", &FixedRankProjection::step, ReleaseGil())
      .def("solve", &FixedRankProjection::solve, ReleaseGil())
      .def("result", &FixedRankProjection::result, ReleaseGil());

  py::class_<LrrReport>(module, "LrrReport")
      .def_readonly("residual", &LrrReport::residual)
      .def_readonly("change", &LrrReport::change)
      .def_readonly("rank", &LrrReport::rank);
  py::class_<LowRankRepresentation>(module, "LowRankRepresentation")
      .def(py::init([](const Factors& samples, double lambda, std::uint64_t seed) {
        return std::make_unique<LowRankRepresentation>(samples, lambda,
                                                       FrsvtOptions{1, true, 4, 0.1, seed});
      }))
      .def("step", &LowRankRepresentation::step, ReleaseGil())
      .def("representation", &LowRankRepresentation::representation);

  py::class_<LanczosSvd>(module, "LanczosSvd")
      .def(py::init([](const LinearMap& a, Index rank, Index block, std::uint64_t seed,
                       const Factors& start, bool squared, double rounding) {
             return std::make_unique<LanczosSvd>(
                 a, LanczosOptions{rank, block, seed, false, squared, rounding}, start);
           }),
           "a"_a, "rank"_a, "block"_a, "seed"_a, "start"_a, "squared"_a = false,
           "rounding"_a = LanczosOptions{}.rounding, py::keep_alive<1, 2>())
      .def("step", &LanczosSvd::step, ReleaseGil())
      .def_property_readonly("has_result", &LanczosSvd::has_result)
      .def("result", &LanczosSvd::result, ReleaseGil());
}

}  // namespace lrcore::bindings
