# Tests of the C++ interface, against an installed lrcore. test_cpp.py builds and runs them.
cmake_minimum_required(VERSION 3.21)
project(lrcore_tests LANGUAGES CXX)

find_package(lrcore 0.2 CONFIG REQUIRED)
find_package(Threads REQUIRED)
enable_testing()

function(add_program program)
  add_executable(${program} ${program}.cpp)
  target_link_libraries(${program} PRIVATE lrcore::lrcore Threads::Threads)
  foreach(name ${ARGN})
    add_test(NAME ${program}.${name} COMMAND ${program} ${name})
  endforeach()
endfunction()

# No Eigen for these: lrcore.hpp must do without it.
add_program(kernels spectral sweep influence completion factor programme varpro regression
            representation blocks refusals)
add_program(solvers decompose separate fill stopping threads refusals degenerate statements)
add_program(solve_file)

option(WITH_ADAPTERS "Test the adapters for Eigen and OpenCV too" OFF)
if(NOT WITH_ADAPTERS)
  return()
endif()
find_package(Eigen3 REQUIRED NO_MODULE)
add_program(with_eigen matrices)
target_link_libraries(with_eigen PRIVATE Eigen3::Eigen)
find_path(OPENCV_HEADERS opencv2/core.hpp PATH_SUFFIXES opencv4)
find_library(OPENCV_CORE opencv_core)
if(OPENCV_HEADERS AND OPENCV_CORE)
  add_program(with_opencv frames matrices)
  target_include_directories(with_opencv SYSTEM PRIVATE ${OPENCV_HEADERS})
  target_link_libraries(with_opencv PRIVATE ${OPENCV_CORE})
endif()
