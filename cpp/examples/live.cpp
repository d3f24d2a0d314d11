// Masks for a live stream of raw BGR frames, such as FFmpeg writes with `-f rawvideo -pix_fmt
// bgr24`. For a cv::Mat, <lrcore/opencv.hpp> gives the view.
#include <cstdio>
#include <lrcore/video.hpp>
#include <stdexcept>
#include <string>

int main(int count, char** arguments) try {
  if (count != 3) throw std::invalid_argument("usage: live WIDTH HEIGHT <frames >masks");
  const lrcore::Index cols = std::stol(arguments[1]);
  const lrcore::Index rows = std::stol(arguments[2]);
  std::vector<std::uint8_t> frame(rows * cols * 3);
  std::vector<std::uint8_t> mask(rows * cols);
  lrcore::BackgroundSubtractor subtractor;
  while (std::fread(frame.data(), frame.size(), 1, stdin) == 1) {
    subtractor.apply(lrcore::frame_view(frame.data(), rows, cols, 3), mask.data());
    std::fwrite(mask.data(), mask.size(), 1, stdout);
  }
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
