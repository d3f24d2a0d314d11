// The kernels' passes, sent to blocks as tasks.
#pragma once

#include "adm/adm_pass.hpp"
#include "als/line_passes.hpp"
#include "factor/column_profile.hpp"
#include "factor/factor_passes.hpp"

namespace lrcore::detail {

Layout layout_of(const Blocks& blocks);

/// Blocks::entries(), refused unless they all lie in the matrix.
Entries checked_entries(const Blocks& blocks, const std::vector<Index>& numbers);

/// AdmPass, on blocks.
class BlockSweep {
 public:
  explicit BlockSweep(const Blocks& blocks) : blocks_(&blocks) {}
  PowerStep fused(const SweepOptions& options, const Mat& right, const Mat& basis);

 private:
  const Blocks* blocks_;
  Index steps_ = 0;
};

std::unique_ptr<LinePasses> line_passes(const Blocks& blocks);

Mat column_sums(const Blocks& blocks, FactorPass pass, const FactorTables& tables);
Mat profile_lines(const Blocks& blocks, int side);

}  // namespace lrcore::detail
