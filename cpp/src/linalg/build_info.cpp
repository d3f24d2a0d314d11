#include "lrcore/build_info.hpp"

#include <Eigen/Core>

#include "linalg/parallel.hpp"

namespace lrcore {

bool internal::LRCORE_SETTINGS() noexcept { return true; }

BuildInfo build_info() {
#if defined(__AVX2__) && defined(__FMA__)
  const char* const level = "x86-64-v3";
#else
  const char* const level = "baseline";
#endif
#ifdef _OPENMP
  constexpr bool kOpenMp = true;
#else
  constexpr bool kOpenMp = false;
#endif
  const std::string eigen = std::to_string(EIGEN_WORLD_VERSION) + "." +
                            std::to_string(EIGEN_MAJOR_VERSION) + "." +
                            std::to_string(EIGEN_MINOR_VERSION);
  return {LRCORE_VERSION, level, eigen, detail::available_threads(), kOpenMp};
}

}  // namespace lrcore
