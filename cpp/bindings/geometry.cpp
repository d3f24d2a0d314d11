// Bundle adjustment.
#include <pybind11/stl.h>

#include "arrays.hpp"
#include "lrcore/internal/bundle_adjustment.hpp"

namespace lrcore::bindings {

void bind_geometry(py::module_& module) {
  using internal::BundleAdjuster;
  py::class_<BundleAdjuster>(module, "BundleAdjuster")
      .def(py::init([](const Doubles& K, const Doubles& R, const Doubles& t, const Doubles& points,
                       const std::array<double, 2>& radial, const Indices& view_of_match,
                       const Indices& point_of_match, const Doubles& places,
                       const Contiguous<bool>& is_self_calibrated,
                       const internal::LensValues& lens_prior, double loss_scale) {
        const bool* flags = is_self_calibrated.data();
        return std::make_unique<BundleAdjuster>(
            internal::Bundle{vector_of(K), vector_of(R), vector_of(t), vector_of(points), radial},
            internal::ImagePoints{vector_of(view_of_match), vector_of(point_of_match),
                                  vector_of(places)},
            internal::BundleOptions{std::vector<bool>(flags, flags + is_self_calibrated.size()),
                                    lens_prior, loss_scale});
      }))
      .def("step", &BundleAdjuster::step, ReleaseGil())
      .def("lens_variances", &BundleAdjuster::lens_variances, ReleaseGil())
      .def("bundle", [](const BundleAdjuster& self) {
        const internal::Bundle& bundle = self.bundle();
        return py::make_tuple(to_numpy(bundle.K), to_numpy(bundle.R), to_numpy(bundle.t),
                              to_numpy(bundle.points), bundle.radial[0], bundle.radial[1]);
      });
}

}  // namespace lrcore::bindings
