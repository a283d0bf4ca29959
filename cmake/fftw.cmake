# Sets KALSCAT_FFTW_LIBRARY to the FFTW of Python's conda environment, or the system's, or else the
# one that pyFFTW bundles. KALSCAT_FFTW_RPATH is where the loader must look for a shared one.
include(CheckCXXSourceCompiles)
include(CMakePushCheckState)

# Python is asked, since the environment need not be active, and an active one may be another.
execute_process(COMMAND ${Python_EXECUTABLE} -c "import sys; print(sys.base_prefix)"
                OUTPUT_VARIABLE python_prefix OUTPUT_STRIP_TRAILING_WHITESPACE)
file(GLOB conda_fftw "${python_prefix}/conda-meta/fftw-*.json")
if(conda_fftw)
  set(fftw_search HINTS "${python_prefix}/lib" NO_CMAKE_SYSTEM_PATH NO_SYSTEM_ENVIRONMENT_PATH)
endif()

find_library(fftw_static libfftw3.a ${fftw_search})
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
find_library(fftw_shared fftw3 ${fftw_search})
find_library(fftw_shared_threads fftw3_threads ${fftw_search})

if(fftw_static_links OR (APPLE AND fftw_static))
  set(KALSCAT_FFTW_LIBRARY ${fftw_static})
elseif(fftw_shared AND fftw_shared_threads AND NOT fftw_shared STREQUAL fftw_static)
  set(KALSCAT_FFTW_LIBRARY ${fftw_shared_threads} ${fftw_shared})
  add_compile_definitions(KALSCAT_SHARED_FFTW)
  cmake_path(GET fftw_shared PARENT_PATH fftw_folder)
  # Naming one of the system's own folders would put its C++ library before an environment's.
  if(NOT fftw_folder MATCHES "^(/usr)?/lib(32|64)?(/${CMAKE_LIBRARY_ARCHITECTURE})?$")
    set(KALSCAT_FFTW_RPATH ${fftw_folder})
  endif()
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
