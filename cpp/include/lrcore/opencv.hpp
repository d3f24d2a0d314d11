// Adapters for the caller's own OpenCV. They are inline, so the library does not link to it.
#pragma once

#include <opencv2/core.hpp>
#include <stdexcept>

#include "lrcore/lrcore.hpp"

namespace lrcore {

/// A view of an image in its own depth: CV_8U, CV_16U, CV_32F or CV_64F. It may be a region of a
/// larger one. Its pixels must outlive the view.
inline FrameView frame_view(const cv::Mat& image) {
  if (image.empty() || image.dims != 2)
    throw std::invalid_argument("the cv::Mat is empty, or is not two-dimensional");
  const auto typed = [&](const auto* pixels) {
    return frame_view(pixels, image.rows, image.cols, image.channels(),
                      static_cast<Index>(image.step[0]));
  };
  if (image.depth() == CV_8U) return typed(image.ptr<std::uint8_t>());
  if (image.depth() == CV_16U) return typed(image.ptr<std::uint16_t>());
  if (image.depth() == CV_32F) return typed(image.ptr<float>());
  if (image.depth() == CV_64F) return typed(image.ptr<double>());
  throw std::invalid_argument("a frame's depth must be CV_8U, CV_16U, CV_32F or CV_64F, not " +
                              cv::String(cv::depthToString(image.depth())) + ": use convertTo()");
}

/// A view of a matrix of any depth, which must be T's. Each channel is a column of its own.
template <class T>
MatrixView<const T> view(const cv::Mat& matrix) {
  if (matrix.empty() || matrix.dims != 2)
    throw std::invalid_argument("the cv::Mat is empty, or is not two-dimensional");
  if (matrix.depth() != cv::DataType<T>::depth) {
    throw std::invalid_argument("the cv::Mat's depth is " +
                                cv::String(cv::depthToString(matrix.depth())) + ", not " +
                                cv::depthToString(cv::DataType<T>::depth) + ": use convertTo()");
  }
  return {matrix.ptr<T>(), matrix.rows, Index{matrix.cols} * matrix.channels(),
          static_cast<Index>(matrix.step1()), 1};
}

/// A CV_32F or CV_64F matrix as the solvers take it, without a copy.
inline Observations observations(const cv::Mat& matrix) {
  if (matrix.depth() == CV_64F) return view<double>(matrix);
  return view<float>(matrix);
}

/// A CV_64F copy.
inline cv::Mat to_mat(const Matrix& matrix) {
  cv::Mat_<double> result(static_cast<int>(matrix.rows), static_cast<int>(matrix.cols));
  for (int i = 0; i < result.rows; ++i) {
    for (int j = 0; j < result.cols; ++j) result(i, j) = matrix(i, j);
  }
  return std::move(result);
}

/// The dense U diag(s) Vᵀ.
inline cv::Mat to_mat(const Factors& factors) {
  if (factors.rank() == 0)
    return cv::Mat::zeros(static_cast<int>(factors.U.rows), static_cast<int>(factors.V.rows),
                          CV_64F);
  return to_mat(factors.U) * cv::Mat::diag(cv::Mat(factors.s)) * to_mat(factors.V).t();
}

}  // namespace lrcore
