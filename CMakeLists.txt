cmake_minimum_required(VERSION 3.20)
project(kalscat LANGUAGES CXX)

option(KALSCAT_WERROR "Treat compiler warnings as errors" OFF)
set(KALSCAT_SANITIZE "" CACHE STRING "Value for -fsanitize=, such as address,undefined")

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_INTERPROCEDURAL_OPTIMIZATION OFF)

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)
include(CheckCXXCompilerFlag)
include(cmake/fftw.cmake)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS cpp/*.cpp)
pybind11_add_module(_core NO_EXTRAS ${sources})
target_include_directories(_core PRIVATE cpp)
target_link_libraries(_core PRIVATE ${KALSCAT_FFTW_LIBRARY} Threads::Threads ${CMAKE_DL_LIBS})

# pybind11 is slow to compile, so the bindings share one translation unit.
file(GLOB bindings cpp/bindings/*.cpp)
set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
set_source_files_properties(${bindings} PROPERTIES UNITY_GROUP bindings)

# Not -ffast-math, which changes the whole process, nor -march=native, which breaks wheels.
target_compile_options(_core PRIVATE -Wall -Wextra -Wshadow -fopenmp-simd -fno-math-errno
                                     -fno-trapping-math)
check_cxx_compiler_flag(-fcx-limited-range has_limited_range)
if(has_limited_range)
  target_compile_options(_core PRIVATE -fcx-limited-range)
endif()
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  target_compile_options(_core PRIVATE -ffp-contract=fast)
endif()
if(KALSCAT_WERROR)
  target_compile_options(_core PRIVATE -Werror)
endif()
if(KALSCAT_SANITIZE)
  target_compile_options(_core PRIVATE -fsanitize=${KALSCAT_SANITIZE} -fno-sanitize-recover=all
                                       -fno-omit-frame-pointer -g1)
  target_link_options(_core PRIVATE -fsanitize=${KALSCAT_SANITIZE})
endif()

if(APPLE)
  set_target_properties(_core PROPERTIES INSTALL_RPATH "@loader_path")
else()
  # A static FFTW must not bind to MKL's symbols of the same names.
  target_link_options(_core PRIVATE -Wl,--exclude-libs,ALL)
  set_target_properties(_core PROPERTIES INSTALL_RPATH "$ORIGIN")
endif()
set_property(TARGET _core APPEND PROPERTY INSTALL_RPATH ${KALSCAT_FFTW_RPATH})
install(TARGETS _core DESTINATION kalscat)
