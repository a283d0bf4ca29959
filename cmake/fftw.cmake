# Sets KALSCAT_FFTW_LIBRARIES: the system's FFTW, or else the one that pyFFTW bundles.
include(CheckCXXSourceCompiles)
include(CMakePushCheckState)

find_library(fftw_static_double libfftw3.a)
find_library(fftw_static_single libfftw3f.a)
if(fftw_static_double AND fftw_static_single AND NOT APPLE)
  # A static library serves only if it was built as position-independent code.
  cmake_push_check_state(RESET)
  set(CMAKE_REQUIRED_FLAGS -fPIC)
  set(CMAKE_REQUIRED_LINK_OPTIONS -shared)
  set(CMAKE_REQUIRED_LIBRARIES ${fftw_static_double} ${fftw_static_single})
  check_cxx_source_compiles("
    extern \"C\" { void fftw_cleanup(); void fftwf_cleanup(); }
    int main() { fftw_cleanup(); fftwf_cleanup(); }" fftw_static_links)
  cmake_pop_check_state()
endif()
find_library(fftw_double fftw3)
find_library(fftw_single fftw3f)

if(fftw_static_links)
  set(KALSCAT_FFTW_LIBRARIES ${fftw_static_double} ${fftw_static_single})
elseif(fftw_double AND fftw_single)
  set(KALSCAT_FFTW_LIBRARIES ${fftw_double} ${fftw_single})
else()
  execute_process(
    COMMAND ${Python_EXECUTABLE} ${CMAKE_CURRENT_LIST_DIR}/borrow_fftw.py ${CMAKE_BINARY_DIR}/fftw
    OUTPUT_VARIABLE KALSCAT_FFTW_LIBRARIES OUTPUT_STRIP_TRAILING_WHITESPACE)
  if(NOT KALSCAT_FFTW_LIBRARIES)
    message(FATAL_ERROR "FFTW was not found, and pyFFTW bundles none for this platform. Install it "
                        "with 'apt-get install libfftw3-dev', 'dnf install fftw-devel' or "
                        "'brew install fftw', and build again.")
  endif()
  install(PROGRAMS ${KALSCAT_FFTW_LIBRARIES} DESTINATION kalscat)
endif()
message(STATUS "FFTW: ${KALSCAT_FFTW_LIBRARIES}")
