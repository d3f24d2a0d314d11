#include "programme/descent.hpp"

#include "data/maps.hpp"
#include "data/measurement_operator.hpp"
#include "linalg/products.hpp"

namespace lrcore::detail {
namespace {

DescentStep dense_step(double loss, Mat descent) {
  const double norm = descent.norm();
  require(std::isfinite(loss) && std::isfinite(norm),
          "the loss or its gradient is not finite; the step may be too long");
  return {loss, norm, owning_map(std::move(descent)), {}};
}

class EntryDescent final : public Descent {
 public:
  explicit EntryDescent(const Observations& data)
      : Descent(data.impl().length(), data.impl().count(), data.impl().lines_are_rows),
        data_(data),
        pass_(data, data.census().largest_weight) {}

  DescentStep at(const Mat& left, const Mat& right, double step, const Mat* basis) override {
    const Census& census = data_.census();
    const double unit = census.largest > 0 ? census.largest : 1;
    const SweepOptions options{Influence::kSquare, unit, unit * step * census.largest_weight};
    DescentStep result;
    SweepReport report;
    if (basis != nullptr) {
      result.power = pass_.fused(options, left, right, *basis, product(right, inner(left, *basis)));
      report = result.power.report;
    } else {
      report = pass_.stored(options, left, right);
      result.map =
          plus_low_rank(map_of(pass_.correction(), false), unit, Mat(rows, 0), Mat(cols, 0));
    }
    result.loss = 0.5 * census.largest_weight * report.residual * report.residual;
    result.norm = report.correction;
    return result;
  }

 private:
  Observations data_;
  AdmPass pass_;
};

class MeasurementDescent final : public Descent {
 public:
  explicit MeasurementDescent(const Measurements& data)
      : Descent(data.cols, data.rows, true), operator_(data) {}

  DescentStep at(const Mat& left, const Mat& right, double step, const Mat* /*basis*/) override {
    const Vec residuals = operator_.values() - operator_.forward(1, left, right);
    return dense_step(0.5 * operator_.weights().dot(residuals.cwiseAbs2()),
                      operator_.adjoint(1, step * residuals));
  }

 private:
  MeasurementOperator operator_;
};

class LossDescent final : public Descent {
 public:
  LossDescent(Index row_count, Index col_count, SmoothLoss loss)
      : Descent(row_count, col_count, false), loss_(std::move(loss)) {}

  DescentStep at(const Mat& left, const Mat& right, double step, const Mat* /*basis*/) override {
    Matrix gradient(rows, cols);
    const double loss = loss_(exported(product(left, right.transpose())), gradient);
    require(gradient.rows == rows && gradient.cols == cols, "the gradient must have X's shape");
    return dense_step(loss, -step * mapped(gradient));
  }

 private:
  SmoothLoss loss_;
};

}  // namespace

std::unique_ptr<Descent> descent_for(const Observations& data) {
  return std::make_unique<EntryDescent>(data);
}

std::unique_ptr<Descent> descent_for(const Measurements& data) {
  return std::make_unique<MeasurementDescent>(data);
}

std::unique_ptr<Descent> descent_for(Index rows, Index cols, SmoothLoss loss) {
  require(rows > 0 && cols > 0 && loss != nullptr, "a loss needs a function and a shape");
  return std::make_unique<LossDescent>(rows, cols, std::move(loss));
}

}  // namespace lrcore::detail
