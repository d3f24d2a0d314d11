// Both ends of each task: how a pass is packed, and how a block unpacks and runs it.
//
// common[0] is a column of scalars: the pass, and then its own. common[1] is the other side's
// basis.
#include "blocks/block_passes.hpp"

#include "linalg/packed.hpp"

namespace lrcore {
namespace detail {
namespace {

enum class Pass : std::uint8_t {
  kMasses,
  kTotal,
  kSolve,
  kSquares,
  kResidual,
  kSweep,
  kFactor,
  kProfile
};
constexpr Index kScalars = 6;

BlockTask task_of(Pass pass, int side, std::vector<double> scalars, const In& lines) {
  scalars.insert(scalars.begin(), static_cast<double>(pass));
  scalars.resize(kScalars);
  return {side == 0 ? Side::kRows : Side::kColumns, {exported(mapped(scalars))}, exported(lines)};
}

/// The robust scale is the first scalar, and the shift is the basis's last column.
BlockTask task_of(Pass pass, const HalfProblem& problem, std::vector<double> scalars,
                  const In& lines) {
  scalars.insert(scalars.begin(), problem.robust_scale);
  BlockTask task = task_of(pass, problem.side, std::move(scalars), lines);
  task.common.push_back(exported(beside(problem.basis, problem.shift)));
  return task;
}

BlockResult run_checked(const Blocks& blocks, const BlockTask& task, Index width, Index sums) {
  BlockResult result = blocks.run(task);
  require(result.lines.rows == task.lines.rows && result.lines.cols == width &&
              static_cast<Index>(result.sums.size()) == sums,
          "the blocks' results have the wrong shape");
  return result;
}

class BlockPasses final : public LinePasses {
 public:
  explicit BlockPasses(const Blocks& blocks) : blocks_(blocks) {}

  [[nodiscard]] Vec masses(int side) const override {
    return mapped(run_checked(blocks_, task_of(Pass::kMasses, side, {}, none(side)), 1, 0).lines);
  }

  [[nodiscard]] double total() const override {
    return run_checked(blocks_, task_of(Pass::kTotal, 0, {}, none(0)), 0, 1).sums[0];
  }

  double solve(HalfProblem& problem, const Vec& masses, const SolvePlan& plan) const override {
    BlockTask task =
        task_of(Pass::kSolve, problem, {plan.precise ? 1.0 : 0.0, plan.unit, plan.occupied},
                beside(problem.coefficients, masses));
    task.common.push_back(exported(beside(plan.fixed, plan.per_weight)));
    const BlockResult result = run_checked(blocks_, task, problem.basis.cols(), 1);
    problem.coefficients = mapped(result.lines);
    return result.sums[0];
  }

  [[nodiscard]] double squares(const HalfProblem& rows) const override {
    return run_checked(blocks_, task_of(Pass::kSquares, rows, {}, rows.coefficients), 0, 1).sums[0];
  }

  [[nodiscard]] Mat residual_times(const HalfProblem& problem, const In& x,
                                   double unit) const override {
    BlockTask task = task_of(Pass::kResidual, problem, {unit}, problem.coefficients);
    task.common.push_back(exported(x));
    return mapped(run_checked(blocks_, task, x.cols(), 0).lines);
  }

 private:
  [[nodiscard]] Mat none(int side) const {
    const Census& census = blocks_.census();
    return Mat((side == 0 ? census.row_counts : census.col_counts).size(), 0);
  }

  const Blocks& blocks_;
};

BlockResult sweep_block(const Observations& block, const BlockTask& task, float* multiplier) {
  const std::vector<double>& scalars = task.common[0].values;
  const SweepOptions options{static_cast<Influence>(scalars[1]), scalars[2], scalars[3],
                             scalars[4]};
  require(multiplier != nullptr || options.influence != Influence::kMultiplier,
          "this task needs the block's multiplier");
  const PowerStep step = AdmPass(block, scalars[5], multiplier)
                             .fused(options, mapped(task.lines), mapped(task.common[1]));
  BlockResult result{exported(step.back), exported(step.forth).values};
  result.sums.push_back(step.report.residual * step.report.residual);
  result.sums.push_back(step.report.correction * step.report.correction);
  return result;
}

BlockResult half_step_block(const LinePasses& passes, Pass pass, const BlockTask& task) {
  const std::vector<double>& scalars = task.common[0].values;
  const auto lines = mapped(task.lines);
  const auto other = mapped(task.common[1]);
  const Index width = other.cols() - 1;
  HalfProblem problem{0, lines.leftCols(width), other.leftCols(width), other.col(width),
                      scalars[1]};
  if (pass == Pass::kSquares) return {Matrix(lines.rows(), 0), {passes.squares(problem)}};
  const auto last = mapped(task.common.at(2));
  if (pass == Pass::kResidual)
    return {exported(passes.residual_times(problem, last, scalars[2])), {}};
  const SolvePlan plan{last.col(0), last.col(1), scalars[2] != 0, scalars[3], scalars[4]};
  const double left = passes.solve(problem, lines.col(width), plan);
  return {exported(problem.coefficients), {left}};
}

BlockResult factor_block(const Observations& block, const BlockTask& task) {
  const std::vector<double>& scalars = task.common[0].values;
  FactorTables tables;
  tables.columns = mapped(task.common[1]);
  tables.assign(mapped(task.common.at(2)), mapped(task.common.at(3)));
  tables.freedom = scalars[2];
  tables.weighs_rows = scalars[3] != 0;
  tables.is_robust = scalars[4] != 0;
  const Mat sums = column_sums(block, static_cast<FactorPass>(scalars[1]), tables);
  return {Matrix(block.rows(), 0), exported(sums).values};
}

}  // namespace

Mat column_sums(const Blocks& blocks, FactorPass pass, const FactorTables& tables) {
  BlockTask task = task_of(Pass::kFactor, 0,
                           {static_cast<double>(pass), tables.freedom,
                            tables.weighs_rows ? 1.0 : 0.0, tables.is_robust ? 1.0 : 0.0},
                           Mat(blocks.census().row_counts.size(), 0));
  task.common.push_back(exported(tables.columns));
  task.common.push_back(exported(tables.loadings.topRows(tables.rank + 1).transpose()));
  const Index moments = pass == FactorPass::kSweep ? packed_size(tables.rank + 1) : 0;
  task.common.push_back(exported(tables.moments.topRows(moments)));
  const Index size = sums_size(pass, tables);
  const BlockResult result = run_checked(blocks, task, 0, size * (tables.cols() + 1));
  return mapped(result.sums).reshaped(size, tables.cols() + 1);
}

Mat profile_lines(const Blocks& blocks, int side) {
  const Census& census = blocks.census();
  const Mat none((side == 0 ? census.row_counts : census.col_counts).size(), 0);
  return mapped(
      run_checked(blocks, task_of(Pass::kProfile, side, {}, none), Profile::kFields, 0).lines);
}

Layout layout_of(const Blocks& blocks) {
  const Census& census = blocks.census();
  return {blocks.side() == Side::kRows, static_cast<Index>(census.row_counts.size()),
          static_cast<Index>(census.col_counts.size()), census};
}

Entries checked_entries(const Blocks& blocks, const std::vector<Index>& numbers) {
  Entries entries = blocks.entries(numbers);
  const auto within = [&](const std::vector<Index>& indices, const std::vector<Index>& counts) {
    const auto inside = [&](Index i) { return 0 <= i && i < static_cast<Index>(counts.size()); };
    return indices.size() == numbers.size() && std::all_of(indices.begin(), indices.end(), inside);
  };
  require(within(entries.rows, blocks.census().row_counts) &&
              within(entries.cols, blocks.census().col_counts) &&
              entries.values.size() == numbers.size() && entries.weights.size() == numbers.size(),
          "the blocks' entries are not those that were asked for");
  return entries;
}

PowerStep BlockSweep::fused(const SweepOptions& options, const Mat& right, const Mat& basis) {
  BlockTask task =
      task_of(Pass::kSweep, blocks_->side() == Side::kRows ? 0 : 1,
              {static_cast<double>(options.influence), options.threshold, options.next_threshold,
               options.reach, blocks_->census().largest_weight},
              right);
  task.common.push_back(exported(basis));
  if (options.influence == Influence::kMultiplier) task.step = steps_++;
  const BlockResult result = run_checked(*blocks_, task, basis.cols(), basis.size() + 2);
  return {mapped(result.lines),
          Eigen::Map<const Mat>(result.sums.data(), basis.rows(), basis.cols()),
          {std::sqrt(result.sums[basis.size()]), std::sqrt(result.sums[basis.size() + 1])}};
}

std::unique_ptr<LinePasses> line_passes(const Blocks& blocks) {
  return std::make_unique<BlockPasses>(blocks);
}

}  // namespace detail

Blocks::Blocks(Census census, Side side) : census_(std::move(census)), side_(side) {
  detail::require(!census_.row_counts.empty() && !census_.col_counts.empty(), "the data is empty");
}
Blocks::~Blocks() = default;

BlockResult run_block(const Observations& block, const BlockTask& task, float* multiplier) {
  using namespace detail;
  require(block.impl().lines_are_rows, "a block needs contiguous rows");
  require(!task.common.empty() && task.common[0].rows == kScalars, "the task is not a kernel's");
  require(task.lines.rows == block.rows() &&
              (task.common.size() == 1 || task.common[1].rows == block.cols()),
          "the task and the block differ in shape");
  const auto pass = static_cast<Pass>(task.common[0].values[0]);
  if (pass == Pass::kSweep) return sweep_block(block, task, multiplier);
  if (pass == Pass::kFactor) return factor_block(block, task);
  if (pass == Pass::kProfile) return {exported(profile_lines(block, 0)), {}};
  const auto passes = line_passes(block, false);
  if (pass == Pass::kMasses) return {exported(passes->masses(0)), {}};
  if (pass == Pass::kTotal) return {Matrix(block.rows(), 0), {passes->total()}};
  return half_step_block(*passes, pass, task);
}

}  // namespace lrcore
