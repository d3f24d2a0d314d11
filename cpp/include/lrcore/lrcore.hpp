// Kernels for recovering low-rank matrices. Bad input throws std::invalid_argument.
#pragma once

#include "lrcore/adm_sweep.hpp"
#include "lrcore/als.hpp"
#include "lrcore/build_info.hpp"
#include "lrcore/compress.hpp"
#include "lrcore/decompositions.hpp"
#include "lrcore/fixed_rank.hpp"
#include "lrcore/frsvt.hpp"
#include "lrcore/lanczos.hpp"
#include "lrcore/linear_map.hpp"
#include "lrcore/lrr.hpp"
#include "lrcore/matrix.hpp"
#include "lrcore/measurements.hpp"
#include "lrcore/observations.hpp"
#include "lrcore/programme.hpp"
#include "lrcore/regression.hpp"
#include "lrcore/varpro.hpp"
