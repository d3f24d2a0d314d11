#include "arrays.hpp"

PYBIND11_MODULE(_core, module) {
  using namespace lrcore::bindings;
  module.doc() = "lrcore's kernels. Private: the names here change between releases.";
  module.def("build_info", [] {
    const lrcore::BuildInfo info = lrcore::build_info();
    return py::dict("version"_a = info.version, "cpu_level"_a = info.cpu_level,
                    "threads"_a = info.threads, "eigen"_a = info.eigen, "openmp"_a = info.openmp);
  });
  bind_data(module);
  bind_blocks(module);
  bind_spectral(module);
  bind_robust(module);
  bind_varpro(module);
  bind_completion(module);
  bind_rules(module);
  bind_starts(module);
  bind_factor(module);
  bind_alignment(module);
  bind_video(module);
  bind_geometry(module);
}
