include(CheckCXXCompilerFlag)
include(CMakePackageConfigHelpers)
file(GLOB_RECURSE _sources CONFIGURE_DEPENDS *.cpp)
# Most of a build goes to instantiating Eigen's templates, which the files of one unit share.
foreach(_source ${_sources})
  cmake_path(GET _source PARENT_PATH _folder)
  cmake_path(GET _folder FILENAME _family)
  set_source_files_properties(${_source} PROPERTIES UNITY_GROUP ${_family})
endforeach()

# `omp simd` needs no runtime, so loops still vectorise without OpenMP.
check_cxx_compiler_flag(-fopenmp-simd LRCORE_HAS_OPENMP_SIMD)

# One copy of liblrcore. All copies share a soname; the dynamic loader picks the best for the CPU.
function(lrcore_add_library target directory)
  add_library(${target} SHARED ${_sources})
  target_include_directories(${target} PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>
                                              $<INSTALL_INTERFACE:include>)
  target_include_directories(${target} PRIVATE ${CMAKE_CURRENT_SOURCE_DIR})
  target_compile_features(${target} PUBLIC cxx_std_17)
  target_link_libraries(${target} PRIVATE $<BUILD_INTERFACE:lrcore_eigen>)
  if(OpenMP_CXX_FOUND)
    target_link_libraries(${target} PRIVATE OpenMP::OpenMP_CXX ${CMAKE_DL_LIBS})
  elseif(LRCORE_HAS_OPENMP_SIMD)
    target_compile_options(${target} PRIVATE -fopenmp-simd)
  endif()
  # Clang warns of each `omp simd` loop that it leaves scalar.
  target_compile_options(${target} PRIVATE $<$<CXX_COMPILER_ID:Clang,AppleClang>:-Wno-pass-failed>)
  # Aligned to cache lines, a gathered row of a factor takes as few of them as it can.
  target_compile_definitions(${target} PRIVATE EIGEN_MPL2_ONLY EIGEN_DONT_PARALLELIZE
                                               EIGEN_MAX_ALIGN_BYTES=64
                                               LRCORE_VERSION="${PROJECT_VERSION}")
  # Parsing these takes most of a source file's time.
  target_precompile_headers(${target} PRIVATE <Eigen/Core> <functional> <map> <memory> <numeric>
                                              <optional> <random> <variant>)
  # NaN marks a gap, so -ffast-math is out, even a parent project's. The next two let branches and
  # square roots vectorise.
  target_compile_options(${target} PRIVATE -fno-fast-math -fno-trapping-math -fno-math-errno
                                           -ffp-contract=fast -Wno-ignored-attributes ${ARGN})
  # Each minor release may change the binary interface.
  set_target_properties(${target} PROPERTIES OUTPUT_NAME lrcore
                        SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR}
                        UNITY_BUILD ${LRCORE_UNITY} UNITY_BUILD_MODE GROUP
                        LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/${directory})
  if(CMAKE_SYSTEM_NAME STREQUAL Linux)
    target_link_options(${target} PRIVATE
                        LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
  endif()
endfunction()

lrcore_add_library(lrcore lib)
add_library(lrcore::lrcore ALIAS lrcore)
install(TARGETS lrcore EXPORT lrcore LIBRARY DESTINATION lib)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/cpp/include/ DESTINATION include)
install(EXPORT lrcore NAMESPACE lrcore:: FILE lrcoreConfig.cmake DESTINATION lib/cmake/lrcore)
write_basic_package_version_file(lrcoreConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/lrcoreConfigVersion.cmake DESTINATION lib/cmake/lrcore)
install(FILES ${PROJECT_SOURCE_DIR}/third_party/eigen/NOTICE ${PROJECT_SOURCE_DIR}/LICENSE
        DESTINATION share/lrcore)

check_cxx_compiler_flag(-march=x86-64-v3 LRCORE_HAS_X86_64_V3)
if(LRCORE_CPU_LEVELS AND LRCORE_HAS_X86_64_V3 AND CMAKE_SYSTEM_NAME STREQUAL Linux)
  lrcore_add_library(lrcore_v3 lib/glibc-hwcaps/x86-64-v3 -march=x86-64-v3)
  install(TARGETS lrcore_v3 LIBRARY DESTINATION lib/glibc-hwcaps/x86-64-v3 NAMELINK_SKIP)
  if(NOT PROJECT_IS_TOP_LEVEL)
    # A parent builds what it links, and nothing links this copy.
    add_dependencies(lrcore lrcore_v3)
  endif()
endif()
