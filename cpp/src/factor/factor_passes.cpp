#include "factor/factor_passes.hpp"

#include <optional>

#include "factor/row_screen.hpp"
#include "linalg/gather.hpp"
#include "linalg/packed.hpp"

namespace lrcore {
namespace detail {
namespace {

// The start takes values beyond this many scales to lie there, so that none earns a component.
constexpr double kStartLimit = 3;
// A cell is about the cut if it is within this factor of it.
constexpr double kAboutTheCut = 1.4;
// Huber's scale clips normal noise here, which leaves it this mean square.
constexpr double kClip = 2.5;
constexpr double kClippedMean = 0.97756;

/// About the multiply-adds for each observation and for each row.
std::vector<Range> row_chunks(const LineReader& lines, Index rank) {
  const auto size = static_cast<double>(rank + 4);
  return lines.chunks(0, size * size / 2, size * size * size);
}

/// Calls add(row, sums) for every row. Each thread has an `add` from make(), and sums of its own.
/// Those have a spare last column, for what is to be added to all the others.
template <class Make>
Mat sum_over_rows(const Observations& data, Index rank, Index size, const Make& make) {
  const LineReader lines(data, false);
  const auto chunks = row_chunks(lines, rank);
  const auto count = static_cast<Index>(chunks.size());
  const auto parts = static_cast<int>(std::min<Index>(count, available_threads()));
  std::vector<Mat> sums(parts);
  run_parts(parts, [&](int part) {
    const Range own = share(count, part, parts);
    sums[part].setZero(size, data.cols() + 2);
    auto adder = make(sums[part]);
    lines.read(0, {chunks[own.begin].begin, chunks[own.end - 1].end},
               [&](const Line& line) { adder.add(line); });
  });
  for (int part = 1; part < parts; ++part) sums[0] += sums[part];
  Mat& total = sums[0];
  const Vec everywhere = total.rightCols(1);
  total.conservativeResize(Eigen::NoChange, data.cols() + 1);
  total.colwise() += everywhere;
  return std::move(total);
}

struct Adder {
  const FactorTables& tables;
  const std::vector<double>& frequencies;
  Mat& sums;

  [[nodiscard]] double frequency(const Line& line) const {
    return frequencies.empty() ? 1.0 : frequencies[line.index];
  }
};

struct MomentsAdder : Adder {
  void add(const Line& line) {
    for (Index i = 0; i < line.count; ++i) {
      const double away = line.values[i] - tables.columns(line.at[i], FactorTables::kCentre);
      const double weight = frequency(line) * line.weight(i);
      sums.col(line.at[i]).head<4>() +=
          Eigen::Vector4d(weight, weight * away, weight * away * away, frequency(line));
    }
  }
};

struct GramAdder : Adder {
  StandardRow row{tables};
  Vec scores{tables.loadings.rows()};

  void add(const Line& line) {
    row.read(line);
    auto values = row.values.head(row.count);
    values = values.max(-kStartLimit).min(kStartLimit) * row.weights.head(row.count).min(1.0);
    scores.setZero();
    gather_sum(tables.loadings, row.at.data(), row.count, values.data(), scores.data());
    for (Index i = 0; i < row.count; ++i)
      sums.col(row.at[i]) += frequency(line) * values[i] * scores.head(sums.rows());
  }
};

/// A row's posterior, without its outliers if the model is robust.
class RowReader {
 public:
  explicit RowReader(const FactorTables& tables) : plain_(tables) {
    if (tables.is_robust) screen_.emplace(tables);
  }

  const RowPosterior& infer(const Line& line) {
    if (screen_) {
      screen_->infer(line);
      return screen_->posterior();
    }
    plain_.infer(line);
    return plain_;
  }

  [[nodiscard]] const std::optional<RowScreen>& screen() const { return screen_; }

 private:
  RowPosterior plain_;
  std::optional<RowScreen> screen_;
};

struct SweepAdder : Adder {
  SweepLayout layout{tables.rank};
  RowReader reader{tables};
  Vec moments{layout.pulls};

  void add(const Line& line) {
    const RowPosterior& posterior = reader.infer(line);
    if (const auto& screen = reader.screen()) add_tails(*screen, frequency(line));
    const StandardRow& row = posterior.row();
    if (row.count == 0) return;
    const Index width = tables.rank + 1;
    const double times = frequency(line);
    const double precision = tables.weighs_rows ? posterior.precision() : 1;
    pack(posterior.covariance(), precision, posterior.scores().data(), width, moments.data());
    if (times != 1) moments *= times;
    if (row.is_mostly_seen) sums.col(tables.cols() + 1).head(layout.pulls) += moments;
    for (const std::int32_t col : row.gaps) sums.col(col).head(layout.pulls) -= moments;
    for (Index i = 0; i < row.count; ++i) {
      auto own = sums.col(row.at[i]);
      const double pull = times * precision * row.weights[i] * row.values[i];
      if (!row.is_mostly_seen) own.head(layout.pulls) += row.weights[i] * moments;
      own.segment(layout.pulls, width) += pull * posterior.scores().head(width);
      own[layout.squares] += pull * row.values[i];
      own[layout.count] += times;
    }
    auto all = sums.col(tables.cols());
    const auto count = static_cast<double>(row.count);
    if (!row.is_mostly_seen) all.head(layout.pulls) += moments;
    all[layout.row_spread()] += times * std::pow(posterior.precision() - 1, 2);
    all[layout.row_evidence()] += times * count / (tables.freedom + count);
    all[layout.count] += times;
  }

  void add_tails(const RowScreen& screen, double times) {
    const double scale = screen.scale();
    const double precision = screen.posterior().precision();
    for (Index i = 0; i < screen.row().count; ++i) {
      const std::int32_t col = screen.row().at[i];
      const RowScreen::Cell& cell = screen.cell(i);
      const double share = cell.size / (scale * tables.columns(col, FactorTables::kCut));
      if (1 / kAboutTheCut < share && share < kAboutTheCut) sums(layout.near_cut, col) += times;
      if (cell.is_flagged) continue;
      sums(layout.clipped, col) +=
          times * std::min(precision * cell.size * cell.size, kClip * kClip) / kClippedMean;
      sums(layout.log_squares, col) += times * std::pow(screen.log_ratio(i), 2);
    }
  }
};

void list_outliers(const RowScreen& screen, const Line& line, Entries& list) {
  for (Index i = 0, source = 0; i < screen.row().count; ++i) {
    if (!screen.cell(i).is_flagged) continue;
    while (line.at[source] != screen.row().at[i]) ++source;
    list.rows.push_back(line.index);
    list.cols.push_back(line.at[source]);
    list.values.push_back(line.values[source]);
    list.weights.push_back(screen.cell(i).size);
  }
}

}  // namespace

SweepLayout::SweepLayout(Index rank)
    : pulls(packed_size(rank + 1)),
      squares(pulls + rank + 1),
      count(squares + 1),
      near_cut(count + 1),
      clipped(count + 2),
      log_squares(count + 3),
      size(count + 4) {}

Index sums_size(FactorPass pass, const FactorTables& tables) {
  if (pass == FactorPass::kMoments) return 4;
  return pass == FactorPass::kGram ? tables.rank + 1 : SweepLayout(tables.rank).size;
}

Mat column_sums(const Observations& data, FactorPass pass, const FactorTables& tables,
                const std::vector<double>& frequencies) {
  const Index size = sums_size(pass, tables);
  const auto common = [&](Mat& sums) { return Adder{tables, frequencies, sums}; };
  if (pass == FactorPass::kMoments)
    return sum_over_rows(data, 0, size, [&](Mat& sums) { return MomentsAdder{common(sums)}; });
  if (pass == FactorPass::kGram)
    return sum_over_rows(data, 4, size, [&](Mat& sums) { return GramAdder{common(sums)}; });
  return sum_over_rows(data, tables.rank, size,
                       [&](Mat& sums) { return SweepAdder{common(sums)}; });
}

}  // namespace detail

FactorRows infer_rows(const Observations& data, const FactorModel& model, bool with_covariances) {
  using namespace detail;
  const FactorTables tables(model);
  require(tables.cols() == data.cols(), "the model and the data differ in their columns");
  const Index rank = tables.rank;
  const Index rows = data.rows();
  FactorRows result{Matrix(rows, rank),
                    std::vector<double>(rows),
                    std::vector<double>(rows),
                    Matrix(packed_size(rank), with_covariances ? rows : 0),
                    {}};
  const LineReader lines(data, false);
  const auto chunks = row_chunks(lines, rank);
  std::vector<Entries> outliers(chunks.size());
  for_chunks(chunks, [&](int chunk, Range range) {
    RowReader reader(tables);
    lines.read(0, range, [&](const Line& line) {
      const RowPosterior& posterior = reader.infer(line);
      if (const auto& screen = reader.screen()) list_outliers(*screen, line, outliers[chunk]);
      for (Index k = 0; k < rank; ++k)
        result.scores.values[line.index + k * rows] = posterior.scores()[k];
      result.distances[line.index] = posterior.distance();
      result.variances[line.index] = posterior.variance();
      if (!with_covariances) return;
      pack(posterior.covariance(), 0, posterior.scores().data(), rank,
           result.covariances.values.data() + line.index * packed_size(rank));
    });
  });
  const auto join = [&](auto field) {
    auto& all = result.outliers.*field;
    for (const Entries& part : outliers)
      all.insert(all.end(), (part.*field).begin(), (part.*field).end());
  };
  join(&Entries::rows);
  join(&Entries::cols);
  join(&Entries::values);
  join(&Entries::weights);
  return result;
}

}  // namespace lrcore
