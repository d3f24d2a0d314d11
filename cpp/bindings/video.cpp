// Background subtraction.
#include "arrays.hpp"

namespace lrcore::bindings {
namespace {

template <class T, class... Others>
FrameView frame_of(const py::array& frame) {
  if (py::isinstance<py::array_t<T>>(frame)) {
    return frame_view(static_cast<const T*>(frame.data()), frame.shape(0), frame.shape(1),
                      frame.ndim() == 3 ? frame.shape(2) : 1,
                      frame.shape(0) == 1 ? 0 : frame.strides(0));
  }
  if constexpr (sizeof...(Others) > 0) return frame_of<Others...>(frame);
  throw py::type_error("expected uint8, uint16, float32 or float64 pixels");
}

/// Each row must be contiguous.
FrameView any_frame(const py::handle& frame) {
  return frame_of<std::uint8_t, std::uint16_t, float, double>(frame.cast<py::array>());
}

std::vector<FrameView> frames_of(const py::list& frames) {
  std::vector<FrameView> views;
  for (const py::handle frame : frames) views.push_back(any_frame(frame));
  return views;
}

/// Masks are NumPy's booleans.
BackgroundOptions video_options(const py::tuple& options) {
  return {options[0].cast<Index>(), options[1].cast<double>(), 1, options[2].cast<Index>(),
          options[3].cast<Index>()};
}

template <class Model>
py::tuple summary_of(const Model& model) {
  const MaskSummary summary = model.summary();
  return py::make_tuple(summary.masked, summary.least_contrast);
}

}  // namespace

void bind_video(py::module_& module) {
  py::class_<BackgroundModel>(module, "BackgroundModel")
      .def(py::init([](const py::list& sample, const py::tuple& options) {
        return released([views = frames_of(sample), settings = video_options(options)] {
          return std::make_unique<BackgroundModel>(views, settings);
        });
      }))
      .def("separate",
           [](BackgroundModel& self, const py::list& frames, py::array& backgrounds,
              py::array& foregrounds, py::array& masks) {
             const std::vector<FrameView> views = frames_of(frames);
             std::vector<FrameParts> parts;
             parts.reserve(views.size());
             for (Index t = 0; t < static_cast<Index>(views.size()); ++t) {
               parts.push_back({static_cast<std::uint8_t*>(masks.mutable_data(t)),
                                backgrounds.mutable_data(t), foregrounds.mutable_data(t)});
             }
             released([&] { self.separate(views, parts); });
           })
      .def("summary", &summary_of<BackgroundModel>)
      .def_property_readonly("rank", &BackgroundModel::rank)
      .def_property_readonly("shakes", &BackgroundModel::shakes);

  py::class_<BackgroundSubtractor>(module, "BackgroundSubtractor")
      .def(py::init([](const py::tuple& options) {
        return std::make_unique<BackgroundSubtractor>(video_options(options));
      }))
      .def("summary", &summary_of<BackgroundSubtractor>)
      .def("apply",
           [](BackgroundSubtractor& self, const py::array& frame) {
             const FrameView view = any_frame(frame);
             py::array_t<bool> mask({view.rows, view.cols});
             auto* bytes = reinterpret_cast<std::uint8_t*>(mask.mutable_data());
             released([&] { self.apply(view, bytes); });
             return mask;
           })
      .def("background", [](const BackgroundSubtractor& self, py::array& pixels) {
        released([&, data = pixels.mutable_data()] { self.background(data); });
      });
}

}  // namespace lrcore::bindings
