// Work is cut into parts that depend only on its size and the thread count, and the parts' results
// are added in order, so a rerun gives the same bits.
#pragma once

#include <algorithm>
#include <exception>

#include "lrcore/matrix.hpp"

namespace lrcore::detail {

/// OpenMP's limit, capped by the process's cgroup CPU quota.
int available_threads();

/// The parts to cut a job of about this many multiply-adds into.
inline int parts_for(double work) {
  constexpr double kWorkPerThread = 1.2e5;
  if (work < 2 * kWorkPerThread) return 1;
  return static_cast<int>(std::min<double>(available_threads(), work / kWorkPerThread));
}

struct Range {
  Index begin = 0;
  Index end = 0;
  [[nodiscard]] Index size() const { return end - begin; }
};

/// One of `parts` near-equal pieces of [0, size), cut at multiples of `step`.
inline Range share(Index size, int part, int parts, Index step = 1) {
  const Index steps = (size + step - 1) / step;
  return {std::min(size, steps * part / parts * step),
          std::min(size, steps * (part + 1) / parts * step)};
}

/// Calls task(part) for every part. An exception is carried out of the parallel region.
template <class Task>
void run_parts(int parts, const Task& task) {
  if (parts <= 1) {
    task(0);
    return;
  }
  std::exception_ptr failure;
  const auto guarded = [&](int part) {
    try {
      task(part);
    } catch (...) {
#pragma omp critical(lrcore_failure)
      failure = std::current_exception();
    }
  };
  // A thread's first part is always the same one, whose data may still be in its cache.
  const int threads = std::min(parts, available_threads());
#pragma omp parallel num_threads(threads)
  {
#pragma omp for schedule(static, 1) nowait
    for (int part = 0; part < threads; ++part) guarded(part);
#pragma omp for schedule(dynamic) nowait
    for (int part = threads; part < parts; ++part) guarded(part);
  }
  if (failure) std::rethrow_exception(failure);
}

}  // namespace lrcore::detail
