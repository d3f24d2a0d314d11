// <lrcore/opencv.hpp>, against OpenCV itself.
#include <lrcore/opencv.hpp>

#include "planted.hpp"

namespace {

using namespace lrcore;

void frames() {
  const cv::Rect region(3, 2, 160, 120);
  const cv::Rect object(100, 40, 30, 30);
  for (const int type : {CV_8UC1, CV_16UC1, CV_16UC3, CV_32FC1, CV_64FC3}) {
    const double white = CV_MAT_DEPTH(type) == CV_8U    ? 255
                         : CV_MAT_DEPTH(type) == CV_16U ? 65535
                                                        : 1;
    BackgroundSubtractor subtractor;
    cv::Mat whole(130, 170, type);
    cv::Mat mask(region.size(), CV_8U);
    for (int t = 0; t < 70; ++t) {
      cv::randu(whole, cv::Scalar::all(0.3 * white), cv::Scalar::all(0.31 * white));
      if (t > 66) whole(region)(object) = cv::Scalar::all(0.8 * white);
      subtractor.apply(frame_view(whole(region)), mask.data);
    }
    check(cv::countNonZero(mask(object)) > 850 && cv::countNonZero(mask) < 1200,
          "the object is found in " + cv::typeToString(type));
  }
  refused("CV_16S", [] { frame_view(cv::Mat(4, 4, CV_16S)); });
  refused("empty", [] { frame_view(cv::Mat()); });
}

void matrices() {
  const Factors truth = planted(3, 60, 50);
  for (const int depth : {CV_32F, CV_64F}) {
    cv::Mat whole(70, 64, depth, cv::Scalar(1e6));
    cv::Mat part = whole(cv::Rect(5, 5, 50, 60));
    to_mat(truth).convertTo(part, depth);
    part(cv::Rect(3, 7, 1, 1)) = 100;
    const Solution found = rpca(observations(part), 3);
    check_close(found.estimate, truth, 1e-4);
    check(found.outliers.row_of == std::vector{7} && found.outliers.col_of == std::vector{3},
          "the outlier is in its place");
  }
  const cv::Mat_<std::int16_t> whole(4, 6, std::int16_t{-5});
  check(&view<std::int16_t>(whole.colRange(2, 5))(3, 1) == &whole(3, 3), "a view is no copy");
  refused("CV_16S", [&] { observations(whole); });
}

}  // namespace

int main(int count, char** arguments) {
  return run_test(count, arguments, {{"frames", frames}, {"matrices", matrices}});
}
