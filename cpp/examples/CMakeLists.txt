# A project of its own: cmake -S cpp/examples -B build -Dlrcore_DIR=$(lrcore info --cmake-dir)
cmake_minimum_required(VERSION 3.21)
project(lrcore_examples LANGUAGES CXX)

find_package(lrcore CONFIG REQUIRED)
# Eigen, found as lrcore's own build finds it.
find_package(Python QUIET COMPONENTS Interpreter)
include(../../third_party/eigen/eigen.cmake)

foreach(name threshold background tracks custom_loop live)
  add_executable(${name} ${name}.cpp)
  target_link_libraries(${name} PRIVATE lrcore::lrcore lrcore_eigen)
endforeach()
