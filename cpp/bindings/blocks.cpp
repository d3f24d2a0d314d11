// Data in blocks, which Python holds.
#include <pybind11/stl.h>

#include <optional>

#include "arrays.hpp"

namespace lrcore::bindings {
namespace {

/// run(axis, common, lines, step) gives lines and sums, and entries(numbers) gives four arrays.
class CallbackBlocks final : public Blocks {
 public:
  CallbackBlocks(Census census, int axis, py::function run, py::function entries)
      : Blocks(std::move(census), axis == 0 ? Side::kRows : Side::kColumns),
        run_(std::move(run)),
        entries_(std::move(entries)) {}

  [[nodiscard]] BlockResult run(const BlockTask& task) const override {
    const py::gil_scoped_acquire acquire;
    py::list common;
    for (const Matrix& matrix : task.common) common.append(to_numpy(matrix));
    const py::tuple result =
        run_(task.side == Side::kRows ? 0 : 1, common, to_numpy(task.lines), task.step);
    return {matrix_of(py::object(result[0])), vector_of(result[1].cast<Doubles>())};
  }

  [[nodiscard]] Entries entries(const std::vector<Index>& numbers) const override {
    const py::gil_scoped_acquire acquire;
    const py::tuple result = entries_(to_numpy(numbers));
    return {vector_of(result[0].cast<Indices>()), vector_of(result[1].cast<Indices>()),
            vector_of(result[2].cast<Doubles>()), vector_of(result[3].cast<Doubles>())};
  }

 private:
  py::function run_;
  py::function entries_;
};

}  // namespace

void bind_blocks(py::module_& module) {
  py::class_<Blocks> blocks(module, "Blocks");
  blocks.def(py::init([](const Indices& rows, const Indices& cols, double largest,
                         double largest_weight, int axis, py::function run, py::function entries) {
    Census census{0, vector_of(rows), vector_of(cols), largest, largest_weight};
    for (const Index count : census.row_counts) census.observed += count;
    return std::unique_ptr<Blocks>(std::make_unique<CallbackBlocks>(
        std::move(census), axis, std::move(run), std::move(entries)));
  }));
  bind_census(blocks);
  module.def(
      "run_block",
      [](const Observations& block, const py::list& common, const DoubleArray& lines,
         std::optional<py::array_t<float, py::array::c_style>> multiplier) {
        BlockTask task{Side::kRows, {}, matrix_of(lines)};
        for (const py::handle matrix : common)
          task.common.push_back(matrix_of(matrix.cast<py::array>()));
        float* state = multiplier ? multiplier->mutable_data() : nullptr;
        const BlockResult result = released([&] { return run_block(block, task, state); });
        return py::make_tuple(to_numpy(result.lines), to_numpy(result.sums));
      },
      "block"_a, "common"_a, "lines"_a, "multiplier"_a.noconvert());
}

}  // namespace lrcore::bindings
