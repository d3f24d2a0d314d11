#include "linalg/parallel.hpp"

#include <omp.h>
#include <pthread.h>

#include <cmath>
#include <fstream>
#include <limits>
#include <string>

namespace lrcore::detail {
namespace {

constexpr double kUnlimited = std::numeric_limits<int>::max();

double quota_in(const std::string& directory) {
  double quota = 0;
  double period = 0;
  // Version 2 has "QUOTA PERIOD" or "max PERIOD"; version 1 has two files, and -1 for no limit.
  if (!(std::ifstream(directory + "/cpu.max") >> quota >> period)) {
    std::ifstream(directory + "/cpu.cfs_quota_us") >> quota;
    std::ifstream(directory + "/cpu.cfs_period_us") >> period;
  }
  return quota > 0 && period > 0 ? std::ceil(quota / period) : kUnlimited;
}

/// The tightest quota on the process's cgroups and their ancestors.
int cgroup_cpus() {
  double cpus = kUnlimited;
  std::ifstream groups("/proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {
    const bool unified = line.rfind("0::", 0) == 0;
    if (!unified && line.find("cpu") == std::string::npos) continue;
    const std::string root = unified ? "/sys/fs/cgroup" : "/sys/fs/cgroup/cpu";
    std::string path = line.substr(line.rfind(':') + 1) + "/";
    for (auto cut = path.rfind('/'); cut != std::string::npos; cut = path.rfind('/')) {
      path.erase(cut);
      cpus = std::min(cpus, quota_in(root + path));
    }
  }
  return static_cast<int>(cpus);
}

// A forked child inherits libgomp's record of its workers but not the workers, and would wait for
// them for ever. Releasing them before the fork lets both processes start new ones.
void release_workers() { omp_pause_resource_all(omp_pause_soft); }

}  // namespace

int available_threads() {
  static const int quota = [] {
    pthread_atfork(release_workers, nullptr, nullptr);
    return cgroup_cpus();
  }();
  return omp_in_parallel() != 0 ? 1 : std::min(omp_get_max_threads(), quota);
}

}  // namespace lrcore::detail
