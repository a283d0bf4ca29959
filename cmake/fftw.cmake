# Sets KALSCAT_FFTW_LIBRARY: the system's FFTW, or else the one that pyFFTW bundles.
include(CheckCXXSourceCompiles)
include(CMakePushCheckState)

find_library(fftw_static libfftw3.a)
if(fftw_static AND NOT APPLE)
  # A static library serves only if it was built as position-independent code.
  cmake_push_check_state(RESET)
  set(CMAKE_REQUIRED_FLAGS -fPIC)
  set(CMAKE_REQUIRED_LINK_OPTIONS -shared)
  set(CMAKE_REQUIRED_LIBRARIES ${fftw_static})
  check_cxx_source_compiles("
    extern \"C\" void fftw_cleanup();
    int main() { fftw_cleanup(); }" fftw_static_links)
  cmake_pop_check_state()
endif()
# A shared library serves only with its threads library, which has the lock for its planner.
find_library(fftw_shared fftw3)
find_library(fftw_shared_threads fftw3_threads)

if(fftw_static_links OR (APPLE AND fftw_static))
  set(KALSCAT_FFTW_LIBRARY ${fftw_static})
elseif(fftw_shared AND fftw_shared_threads AND NOT fftw_shared STREQUAL fftw_static)
  set(KALSCAT_FFTW_LIBRARY ${fftw_shared_threads} ${fftw_shared})
  add_compile_definitions(KALSCAT_SHARED_FFTW)
else()
  execute_process(
    COMMAND ${Python_EXECUTABLE} ${CMAKE_CURRENT_LIST_DIR}/borrow_fftw.py ${CMAKE_BINARY_DIR}/fftw
    OUTPUT_VARIABLE KALSCAT_FFTW_LIBRARY OUTPUT_STRIP_TRAILING_WHITESPACE)
  if(NOT KALSCAT_FFTW_LIBRARY)
    message(FATAL_ERROR "FFTW was not found, and pyFFTW bundles none for this platform. Install it "
                        "with 'apt-get install libfftw3-dev', 'dnf install fftw-devel' or "
                        "'brew install fftw', and build again.")
  endif()
  install(PROGRAMS ${KALSCAT_FFTW_LIBRARY} DESTINATION kalscat)
endif()
message(STATUS "FFTW: ${KALSCAT_FFTW_LIBRARY}")
