// Batch alignment.
#include "lrcore/internal/alignment.hpp"

#include "arrays.hpp"

namespace lrcore::bindings {
namespace {

internal::StackShape stack_shape(const Contiguous<float>& stack) {
  if (stack.ndim() != 3 && stack.ndim() != 4) throw py::value_error("expected a stack of images");
  return {stack.shape(0), stack.shape(1), stack.shape(2), stack.ndim() == 4 ? stack.shape(3) : 1};
}

internal::TensorObjective tensor_objective(const Doubles& alpha, double sparsity) {
  return {{alpha.at(0), alpha.at(1), alpha.at(2)}, sparsity};
}

std::vector<internal::AffineMap> affine_maps(const Doubles& matrices) {
  if (matrices.size() == 0 || matrices.size() % 9 != 0) throw py::value_error("expected 3×3 maps");
  std::vector<internal::AffineMap> maps(matrices.size() / 9);
  for (std::size_t i = 0; i < maps.size(); ++i) {
    std::copy_n(matrices.data() + 9 * i, 6, maps[i].begin());
  }
  return maps;
}

template <class T>
py::array warped(const py::array_t<T, py::array::c_style>& image, const Doubles& map, Index rows,
                 Index cols, bool interpolate) {
  py::array_t<T> out({rows, cols});
  released([&, from = view_of(image), to = out.mutable_data(), maps = affine_maps(map)] {
    using internal::Resampling;
    internal::warp(from, maps[0], interpolate ? Resampling::kInterpolate : Resampling::kSmooth,
                   row_major(to, rows, cols));
  });
  return out;
}

}  // namespace

void bind_alignment(py::module_& module) {
  using internal::TensorAdm;
  module.def("warp", &warped<float>).def("warp", &warped<double>);
  module.def("compressed_laplacian", [](const Doubles& image, const Contiguous<bool>& usable) {
    const ConstView view = view_of(image);
    if (usable.size() != image.size()) throw py::value_error("expected a mask of the image's size");
    py::array_t<float> out({view.rows, view.cols});
    released(
        [&, to = out.mutable_data()] { internal::compressed_laplacian(view, usable.data(), to); });
    return out;
  });
  module.def("alignment_step", [](const Contiguous<float>& stack, const Doubles& motions,
                                  const Doubles& alpha, double sparsity) {
    return to_numpy(released([&, shape = stack_shape(stack), maps = affine_maps(motions),
                              objective = tensor_objective(alpha, sparsity)] {
      return internal::alignment_step(stack.data(), shape, maps, objective);
    }));
  });
  py::class_<TensorAdm>(module, "TensorAdm")
      .def(py::init([](const Contiguous<float>& stack, const Doubles& alpha, double sparsity) {
        return std::make_unique<TensorAdm>(stack.data(), stack_shape(stack),
                                           tensor_objective(alpha, sparsity));
      }))
      .def("step",
           [](TensorAdm& self) {
             const TensorAdm::Progress progress = released([&] { return self.step(); });
             return py::make_tuple(progress.residual, progress.change);
           })
      .def("advance", &TensorAdm::advance, ReleaseGil())
      .def_property_readonly("penalty", &TensorAdm::penalty)
      .def("low_rank", [](const TensorAdm& self) { return to_numpy(self.low_rank()); });
}

}  // namespace lrcore::bindings
