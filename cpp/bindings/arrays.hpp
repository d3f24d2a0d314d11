// NumPy arrays to the library's views, and its results back.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <chrono>
#include <thread>
#include <utility>

#include "lrcore/lrcore.hpp"

namespace lrcore::bindings {

namespace py = pybind11;
using namespace pybind11::literals;
/// Releases the GIL for its lifetime. Python before 3.14 ends a daemon thread that takes the GIL
/// back during shutdown by unwinding its stack, which aborts the process if a destructor is on it.
/// Such a thread waits here for the exit, as it does in later versions.
class WithoutGil {
 public:
  WithoutGil() = default;
  WithoutGil(const WithoutGil&) = delete;
  WithoutGil& operator=(const WithoutGil&) = delete;
  ~WithoutGil() {
    try {
      PyEval_RestoreThread(state_);
    } catch (...) {
      for (;;) std::this_thread::sleep_for(std::chrono::hours(1));
    }
  }

 private:
  PyThreadState* state_ = PyEval_SaveThread();
};

using ReleaseGil = py::call_guard<WithoutGil>;
using DoubleArray = py::array_t<double, py::array::forcecast>;
template <class T>
using Contiguous = py::array_t<T, py::array::c_style | py::array::forcecast>;
using Indices = Contiguous<Index>;
using Doubles = Contiguous<double>;

template <class T, int Flags>
MatrixView<const T> view_of(const py::array_t<T, Flags>& array) {
  if (array.ndim() != 2) throw py::value_error("expected a two-dimensional array");
  // NumPy gives an axis of length one any stride it likes.
  if (py::isinstance<py::array_t<T, py::array::c_style>>(array)) {
    return row_major(array.data(), array.shape(0), array.shape(1));
  }
  constexpr auto kSize = static_cast<Index>(sizeof(T));
  return {array.data(), array.shape(0), array.shape(1), array.strides(0) / kSize,
          array.strides(1) / kSize};
}

inline Matrix matrix_of(
    const py::array_t<double, py::array::f_style | py::array::forcecast>& array) {
  if (array.ndim() != 2) throw py::value_error("expected a two-dimensional array");
  Matrix matrix(array.shape(0), array.shape(1));
  std::copy_n(array.data(), array.size(), matrix.values.begin());
  return matrix;
}

inline py::array to_numpy(const Matrix& matrix) {
  return py::array_t<double, py::array::f_style>({matrix.rows, matrix.cols}, matrix.values.data());
}

template <class T>
py::array to_numpy(const std::vector<T>& vector) {
  return py::array_t<T>(static_cast<py::ssize_t>(vector.size()), vector.data());
}

template <class T>
py::tuple to_numpy(const Margins<T>& margins) {
  return py::make_tuple(to_numpy(margins.rows), to_numpy(margins.cols));
}

inline py::tuple to_numpy(const Entries& entries) {
  return py::make_tuple(to_numpy(entries.rows), to_numpy(entries.cols), to_numpy(entries.values),
                        to_numpy(entries.weights));
}

template <class T>
std::vector<T> vector_of(const Contiguous<T>& array) {
  return {array.data(), array.data() + array.size()};
}

/// Runs work() without the GIL, and returns its result.
template <class Work>
auto released(const Work& work) {
  const WithoutGil release;
  return work();
}

template <class Data>
void bind_census(py::class_<Data>& type) {
  using Self = const Data&;
  type.def_property_readonly("census", &Data::census)
      .def_property_readonly("observed", [](Self self) { return self.census().observed; })
      .def_property_readonly("largest", [](Self self) { return self.census().largest; })
      .def_property_readonly("largest_weight",
                             [](Self self) { return self.census().largest_weight; })
      .def("row_counts", [](Self self) { return to_numpy(self.census().row_counts); })
      .def("col_counts", [](Self self) { return to_numpy(self.census().col_counts); });
}

void bind_data(py::module_& module);
void bind_blocks(py::module_& module);
void bind_spectral(py::module_& module);
void bind_completion(py::module_& module);
void bind_rules(py::module_& module);
void bind_starts(py::module_& module);
void bind_factor(py::module_& module);
void bind_varpro(py::module_& module);
void bind_robust(py::module_& module);
void bind_alignment(py::module_& module);
void bind_video(py::module_& module);
void bind_geometry(py::module_& module);

}  // namespace lrcore::bindings
