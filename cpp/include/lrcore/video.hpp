// Background subtraction: each frame is a mix of a few images, plus objects in front.
#pragma once

#include <memory>
#include <type_traits>

#include "lrcore/matrix.hpp"

namespace lrcore {

enum class PixelType : std::uint8_t { kUint8, kUint16, kFloat, kDouble };

/// An image owned by the caller, with 1 or 3 interleaved channels, as in a cv::Mat. NaN is a
/// missing pixel.
struct FrameView {
  const void* data = nullptr;
  PixelType type = PixelType::kUint8;
  Index rows = 0;
  Index cols = 0;
  Index channels = 1;
  Index row_bytes = 0;
};

/// `row_bytes` is 0 for rows with no padding.
template <class T>
FrameView frame_view(const T* data, Index rows, Index cols, Index channels, Index row_bytes = 0) {
  static_assert(std::is_same_v<T, std::uint8_t> || std::is_same_v<T, std::uint16_t> ||
                std::is_same_v<T, float> || std::is_same_v<T, double>);
  constexpr PixelType kType = sizeof(T) == 1   ? PixelType::kUint8
                              : sizeof(T) == 2 ? PixelType::kUint16
                              : sizeof(T) == 4 ? PixelType::kFloat
                                               : PixelType::kDouble;
  const Index packed = cols * channels * static_cast<Index>(sizeof(T));
  return {data, kType, rows, cols, channels, row_bytes == 0 ? packed : row_bytes};
}

struct BackgroundOptions {
  Index rank = 0;             ///< The images that the background is mixed from; 0 to find it.
  double sensitivity = 1;     ///< Divides the contrast that an object needs.
  std::uint8_t moving = 255;  ///< The mask's value on objects. It is 0 elsewhere.
  /// The area of the smallest object, in pixels: smaller ones are dropped, and large frames are
  /// searched finely enough for it. 0 keeps any object that is distinct enough for its size.
  Index min_size = 0;
  /// Live, the frames for which all of a region must be still before it becomes background.
  Index patience = 100;
};

/// Where one frame's results go: rows with no padding. Any may be null.
struct FrameParts {
  std::uint8_t* mask = nullptr;
  void* background = nullptr;  ///< In the frame's type.
  void* foreground = nullptr;  ///< The frame under the mask, and zero elsewhere.
};

/// Whether the masks can be trusted.
struct MaskSummary {
  /// The share of the pixels under the mask: in all frames so far, or live in the last hundred or
  /// so.
  double masked = 0;
  /// The least contrast at which an object is found, over the picture's own. Above a quarter,
  /// noise, compression or a moving camera hides most objects.
  double least_contrast = 0;
};

/// The background of a whole clip, learnt once. Where the picture changes for good, as when a
/// camera switches to infrared, each side has its own.
class LRCORE_API BackgroundModel {
 public:
  /// `sample` is spread evenly over the clip, in order, and 64 frames are enough. It is not kept.
  explicit BackgroundModel(const std::vector<FrameView>& sample,
                           const BackgroundOptions& options = {});
  BackgroundModel(const BackgroundModel&) = delete;
  BackgroundModel& operator=(const BackgroundModel&) = delete;
  ~BackgroundModel();

  /// Splits each frame on its own, so the results do not depend on how a clip is batched.
  void separate(const std::vector<FrameView>& frames, const std::vector<FrameParts>& parts);
  [[nodiscard]] Index rank() const;
  [[nodiscard]] bool shakes() const;
  [[nodiscard]] MaskSummary summary() const;

 private:
  struct Impl;
  std::unique_ptr<Impl> impl_;
};

/// The background of a live stream, in constant memory. It settles in 64 frames, and then follows
/// lasting change.
class LRCORE_API BackgroundSubtractor {
 public:
  explicit BackgroundSubtractor(const BackgroundOptions& options = {});
  BackgroundSubtractor(const BackgroundSubtractor&) = delete;
  BackgroundSubtractor& operator=(const BackgroundSubtractor&) = delete;
  ~BackgroundSubtractor();

  /// Writes rows × cols bytes to any `mask`, and learns from the frame. A frame that holds
  /// infinity, or differs from the first in size or type, throws and leaves the model as it was.
  void apply(const FrameView& frame, std::uint8_t* mask);
  /// Writes the last frame's background, in its type and with no padding.
  void background(void* pixels) const;
  /// Zeros until the scene has settled.
  [[nodiscard]] MaskSummary summary() const;

 private:
  struct Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace lrcore
