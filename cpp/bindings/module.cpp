// The extension module kalscat._core. Its functions are private to the package.
#include "bindings/views.hpp"
#include "support/fft.hpp"
#include "support/hankel.hpp"

#include <algorithm>
#include <string>

namespace kalscat::bindings {
namespace {

// SciPy exports its BLAS and LAPACK as capsules, each named by its C signature.
void* scipy_routine(const std::string& name, int arguments) {
    for (const char* library : {"scipy.linalg.cython_blas", "scipy.linalg.cython_lapack"}) {
        const py::dict exported = py::module_::import(library).attr("__pyx_capi__");
        if (!exported.contains(name)) {
            continue;
        }
        const auto capsule = exported[name.c_str()].cast<py::capsule>();
        const std::string signature = capsule.name();
        if (signature.rfind("void (", 0) == 0 &&
            std::count(signature.begin(), signature.end(), '*') == arguments) {
            return capsule.get_pointer();
        }
    }
    throw py::import_error("this SciPy does not export " + name + " with the usual signature");
}

void* scipy_hankel() {
    const py::dict exported =
        py::module_::import("scipy.special.cython_special").attr("__pyx_capi__");
    const auto capsule = exported["hankel1"].cast<py::capsule>();
    if (std::string(capsule.name()).find("complex (double, ") == std::string::npos) {
        throw py::import_error("this SciPy does not export hankel1 with the usual signature");
    }
    return capsule.get_pointer();
}

} // namespace
} // namespace kalscat::bindings

PYBIND11_MODULE(_core, module) {
    using namespace kalscat;
    static std::once_flag once;
    std::call_once(once, [] {
        prepare_for_forks();
        prepare_fftw();
        bindings::Visit::watch_for_exit();
    });
    blas::load(bindings::scipy_routine);
    load_hankel(bindings::scipy_hankel());
    bindings::bind_forward(module);
    bindings::bind_steps(module);
    bindings::bind_diffraction(module);
    bindings::bind_filter(module);
    bindings::bind_relaxed(module);
}
