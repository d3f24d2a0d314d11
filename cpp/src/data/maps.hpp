// Linear maps made of data, of functions and of other maps.
#pragma once

#include <functional>
#include <memory>

#include "data/lines.hpp"
#include "lrcore/linear_map.hpp"

namespace lrcore::detail {

std::unique_ptr<LinearMap> map_of(const AnyLines& lines, bool lines_are_rows);

/// A map whose products are apply(transposed, x).
std::unique_ptr<LinearMap> function_map(Index rows, Index cols,
                                        std::function<Mat(bool, const In&)> apply);

/// scale · A + left · rightᵀ.
std::unique_ptr<LinearMap> plus_low_rank(std::shared_ptr<const LinearMap> a, double scale, Mat left,
                                         Mat right);

}  // namespace lrcore::detail
