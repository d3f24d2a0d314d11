// Observations, factors and linear maps.
#include <pybind11/stl.h>

#include <optional>

#include "arrays.hpp"

namespace lrcore::bindings {
namespace {

template <class T>
using Exact = py::array_t<T, 0>;

/// Products computed by a Python callable: apply(x, transposed).
class CallbackMap final : public LinearMap {
 public:
  CallbackMap(Index rows, Index cols, py::function apply)
      : LinearMap(rows, cols), apply_(std::move(apply)) {}

  void apply(bool transposed, const double* x, Index width, double* out) const override {
    const py::gil_scoped_acquire acquire;
    const py::array_t<double, py::array::f_style> input({transposed ? rows() : cols(), width}, x);
    const Matrix result = matrix_of(apply_(input, transposed));
    if (result.rows != (transposed ? cols() : rows()) || result.cols != width) {
      throw py::value_error("the operator returned a product of the wrong shape");
    }
    std::copy(result.values.begin(), result.values.end(), out);
  }

 private:
  py::function apply_;
};

/// A read-only array on the memory of a matrix that `owner` holds.
py::array borrowed(const Matrix& matrix, const py::object& owner) {
  py::array_t<double, py::array::f_style> array({matrix.rows, matrix.cols}, matrix.values.data(),
                                                owner);
  array.attr("setflags")("write"_a = false);
  return std::move(array);
}

template <class T>
const T* weights_like(const std::optional<Exact<T>>& weights, const Exact<T>& values) {
  if (!weights) return nullptr;
  for (py::ssize_t axis = 0; axis < values.ndim(); ++axis) {
    if (weights->ndim() != values.ndim() || weights->shape(axis) != values.shape(axis) ||
        (values.shape(axis) > 1 && weights->strides(axis) != values.strides(axis))) {
      throw py::value_error("the weights are not laid out as the values are");
    }
  }
  return weights->data();
}

template <class T>
void bind_precision(py::module_& module, py::class_<Observations>& observations) {
  observations.def(py::init([](const Exact<T>& values, const std::optional<Exact<T>>& weights) {
                     const auto view = view_of(values);
                     const T* data = weights_like(weights, values);
                     return released([&] { return Observations(view, data); });
                   }),
                   "values"_a.noconvert(), "weights"_a.noconvert(), py::keep_alive<1, 2>(),
                   py::keep_alive<1, 3>());
  observations.def(
      py::init([](const Exact<T>& values, const std::optional<Exact<T>>& weights,
                  const Exact<std::int32_t>& columns, const Exact<Index>& offsets, Index cols) {
        if (offsets.size() < 1 || columns.size() != values.size() ||
            offsets.at(offsets.size() - 1) != values.size()) {
          throw py::value_error("the sparse arrays' lengths disagree");
        }
        const SparseView<T> view{values.data(), columns.data(), offsets.data(), offsets.size() - 1,
                                 cols};
        const T* data = weights_like(weights, values);
        return released([&] { return Observations(view, data); });
      }),
      "values"_a.noconvert(), "weights"_a.noconvert(), "columns"_a.noconvert(),
      "offsets"_a.noconvert(), "cols"_a, py::keep_alive<1, 2>(), py::keep_alive<1, 3>(),
      py::keep_alive<1, 4>(), py::keep_alive<1, 5>());
  module.def(
      "compress",
      [](const Exact<T>& data, const Contiguous<std::int32_t>& row_of,
         const Contiguous<std::int32_t>& col_of, Index rows, Index cols) {
        if (row_of.size() != data.size() || col_of.size() != data.size()) {
          throw py::value_error("the triplets' lengths disagree");
        }
        const TripletView<T> triplets{data.data(), row_of.data(), col_of.data(),
                                      data.size(), rows,          cols};
        Exact<T> values(data.size());
        Exact<std::int32_t> columns(data.size());
        Exact<Index> offsets(rows + 1);
        released([&, v = values.mutable_data(), c = columns.mutable_data(),
                  o = offsets.mutable_data()] { compress(triplets, v, c, o); });
        return py::make_tuple(values, columns, offsets);
      },
      "data"_a.noconvert(), "row_of"_a, "col_of"_a, "rows"_a, "cols"_a);
  module.def(
      "gross_errors",
      [](const Observations& data, const Factors& low_rank, double threshold, Exact<T> out) {
        T* memory = out.mutable_data();
        return to_numpy(released([&] { return gross_errors(data, low_rank, threshold, memory); }));
      },
      "data"_a, "low_rank"_a, "threshold"_a, "out"_a.noconvert());
}

}  // namespace

void bind_data(py::module_& module) {
  py::class_<Factors>(module, "Factors")
      .def(py::init([](const DoubleArray& u, const Contiguous<double>& s, const DoubleArray& v) {
        return Factors{matrix_of(u), vector_of(s), matrix_of(v)};
      }))
      .def_property_readonly(
          "U", [](const py::object& self) { return borrowed(self.cast<const Factors&>().U, self); })
      .def_property_readonly("s", [](const Factors& self) { return to_numpy(self.s); })
      .def_property_readonly(
          "V", [](const py::object& self) { return borrowed(self.cast<const Factors&>().V, self); })
      .def_property_readonly("rank", &Factors::rank);

  const py::class_<Census> census(module, "Census");
  py::class_<Observations> observations(module, "Observations");
  bind_precision<float>(module, observations);
  bind_precision<double>(module, observations);
  using Self = const Observations&;
  bind_census(observations);
  observations
      .def_property_readonly("fingerprint", [](Self self) { return self.census().fingerprint; })
      .def("entries",
           [](Self self, const Contiguous<Index>& numbers) {
             return to_numpy(
                 released([&, wanted = vector_of(numbers)] { return self.entries(wanted); }));
           })
      .def("column_groups",
           [](Self self) { return to_numpy(released([&] { return self.column_groups(); })); })
      .def("linked_groups", &Observations::linked_groups, ReleaseGil());

  module.def("sampling_order",
             [](Index size, Index count) { return to_numpy(sampling_order(size, count)); });
  module.def("typical_sizes",
             [](Self data) { return to_numpy(released([&] { return typical_sizes(data); })); });

  py::class_<LinearMap>(module, "LinearMap")
      .def_property_readonly(
          "shape", [](const LinearMap& self) { return std::pair(self.rows(), self.cols()); })
      .def("apply", [](const LinearMap& self, const DoubleArray& x, bool transposed) {
        const Matrix input = matrix_of(x);
        if (input.rows != (transposed ? self.rows() : self.cols())) {
          throw py::value_error("the factor does not match the map");
        }
        Matrix output(transposed ? self.cols() : self.rows(), input.cols);
        released(
            [&] { self.apply(transposed, input.values.data(), input.cols, output.values.data()); });
        return to_numpy(output);
      });
  module.def("as_linear_map", &as_linear_map, py::keep_alive<0, 1>());
  module.def("callback_map", [](Index rows, Index cols, py::function apply) {
    return std::unique_ptr<LinearMap>(std::make_unique<CallbackMap>(rows, cols, std::move(apply)));
  });
}

}  // namespace lrcore::bindings
