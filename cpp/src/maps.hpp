// Lines of data as linear maps.
#pragma once

#include <memory>

#include "lines.hpp"
#include "lrcore/linear_map.hpp"

namespace lrcore::detail {

std::unique_ptr<LinearMap> map_of(const AnyLines& lines, bool lines_are_rows);

}  // namespace lrcore::detail
