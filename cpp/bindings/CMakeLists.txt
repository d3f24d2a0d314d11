find_package(pybind11 CONFIG REQUIRED)
file(GLOB _sources CONFIGURE_DEPENDS *.cpp)
pybind11_add_module(_core NO_EXTRAS ${_sources})
target_link_libraries(_core PRIVATE lrcore)
target_compile_options(_core PRIVATE -O1)
# One unit compiles pybind11 once.
set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
set_target_properties(_core PROPERTIES
                      INSTALL_RPATH "$<IF:$<PLATFORM_ID:Darwin>,@loader_path,$ORIGIN>/lib")
install(TARGETS _core LIBRARY DESTINATION .)
