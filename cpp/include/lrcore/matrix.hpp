// The types that cross the library's boundary. None depends on Eigen or on the CPU level.
#pragma once

#include <cstddef>
#include <cstdint>
#include <type_traits>
#include <vector>

#define LRCORE_API __attribute__((visibility("default")))

namespace lrcore {

// The standard library's containers cross the boundary, and these settings change their layout. A
// program whose settings are not the library's fails to link, with this name in the message.
#if defined(_LIBCPP_VERSION)
#define LRCORE_SETTINGS needs_lrcore_built_with_libcxx
#elif defined(_GLIBCXX_DEBUG) && !_GLIBCXX_USE_CXX11_ABI
#define LRCORE_SETTINGS needs_lrcore_built_with_glibcxx_debug_and_without_cxx11_abi
#elif defined(_GLIBCXX_DEBUG)
#define LRCORE_SETTINGS needs_lrcore_built_with_glibcxx_debug
#elif !_GLIBCXX_USE_CXX11_ABI
#define LRCORE_SETTINGS needs_lrcore_built_without_cxx11_abi
#else
#define LRCORE_SETTINGS needs_lrcore_built_with_default_libstdcxx
#endif
namespace internal {
LRCORE_API bool LRCORE_SETTINGS() noexcept;
inline const bool kSettingsMatch = LRCORE_SETTINGS();
}  // namespace internal

using Index = std::int64_t;

/// Memory owned by the caller. Entry (i, j) is data[i * row_stride + j * col_stride].
template <class T>
struct MatrixView {
  T* data = nullptr;
  Index rows = 0;
  Index cols = 0;
  Index row_stride = 0;
  Index col_stride = 0;

  T& operator()(Index i, Index j) const { return data[i * row_stride + j * col_stride]; }
  [[nodiscard]] MatrixView transposed() const { return {data, cols, rows, col_stride, row_stride}; }
  template <class U, std::enable_if_t<std::is_same_v<U, const T>, int> = 0>
  operator MatrixView<U>() const {
    return {data, rows, cols, row_stride, col_stride};
  }
};

template <class T>
MatrixView<T> column_major(T* data, Index rows, Index cols) {
  return {data, rows, cols, 1, rows};
}

template <class T>
MatrixView<T> row_major(T* data, Index rows, Index cols) {
  return {data, rows, cols, cols, 1};
}

using ConstView = MatrixView<const double>;

/// Compressed rows owned by the caller. Row i holds entries offsets[i] to offsets[i + 1] - 1,
/// with strictly increasing columns.
template <class T>
struct SparseView {
  const T* values = nullptr;
  const std::int32_t* columns = nullptr;
  const Index* offsets = nullptr;
  Index rows = 0;
  Index cols = 0;
};

/// A column-major matrix that owns its memory. Factors are double for data of either precision.
struct Matrix {
  Index rows = 0;
  Index cols = 0;
  std::vector<double> values;

  Matrix() = default;
  Matrix(Index row_count, Index col_count)
      : rows(row_count), cols(col_count), values(static_cast<std::size_t>(rows * cols)) {}

  double operator()(Index i, Index j) const { return view()(i, j); }
  [[nodiscard]] ConstView view() const { return column_major(values.data(), rows, cols); }
};

/// The matrix U diag(s) Vᵀ. U and V have orthonormal columns, and s does not increase.
struct Factors {
  Matrix U;
  std::vector<double> s;
  Matrix V;

  [[nodiscard]] Index rank() const { return static_cast<Index>(s.size()); }
};

}  // namespace lrcore
