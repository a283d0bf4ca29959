// What all bindings share: checked views of NumPy arrays, and running without the GIL.
#pragma once

#include "bindings/shutdown.hpp"
#include "support/separable.hpp"
#include "support/threads.hpp"

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <stdexcept>
#include <vector>

namespace kalscat::bindings {

namespace py = pybind11;

template <class T> using Array = py::array_t<T, py::array::c_style>;
using SharedMap = std::shared_ptr<SeparableMap>;

// Arrays are never converted: a silent copy would lose updates made in place.
inline py::arg exact(const char* name) { return py::arg(name).noconvert(); }

inline void require(bool condition) {
    if (!condition) {
        throw std::invalid_argument("an array passed to the core has the wrong shape");
    }
}

// Between NumPy's order of axes and the core's, in which z is the slowest.
inline Shape shape_of(const std::vector<Index>& size) {
    require((size.size() == 2 || size.size() == 3) &&
            *std::min_element(size.begin(), size.end()) > 0);
    return size.size() == 2 ? Shape{size[0], size[1]} : Shape{size[1], size[2], size[0], true};
}

template <class T> Shape shape_of(const Array<T>& array) {
    return shape_of(std::vector<Index>(array.shape(), array.shape() + array.ndim()));
}

inline std::vector<Index> axes_of(Shape shape) {
    return shape.volume ? std::vector{shape.nz, shape.nx, shape.ny}
                        : std::vector{shape.nx, shape.ny};
}

template <class T> const T* values(const Array<T>& array, Index size) {
    require(array.size() == size);
    return array.data();
}

inline const Index* indices_below(const Array<Index>& array, Index count, Index limit) {
    const Index* first = values(array, count);
    require(std::all_of(first, first + count, [&](Index i) { return 0 <= i && i < limit; }));
    return first;
}

template <class T> blas::Matrix<const T> matrix(const Array<T>& array) {
    require(array.ndim() == 2);
    return {array.data(), array.shape(0), array.shape(1)};
}

template <class T> blas::Matrix<T> writable_matrix(Array<T>& array) {
    require(array.ndim() == 2);
    return {array.mutable_data(), array.shape(0), array.shape(1)};
}

template <class T> std::vector<T> copy_of(const Array<T>& array) {
    return {array.data(), array.data() + array.size()};
}

// Runs job(team) without the GIL, while Ctrl-C can still end it. Now and then it calls `look`,
// with the GIL.
template <class Job>
auto run(Index threads, const Job& job, const std::function<void()>& look = {}) {
    require(threads >= 1);
    constexpr Index most_threads = 4096; // keeps sums and products of the count from overflowing
    const Visit visit;
    Interrupt interrupt([&look] {
        const py::gil_scoped_acquire gil;
        Visit::end_if_exiting();
        if (PyErr_CheckSignals() != 0) {
            throw py::error_already_set();
        }
        if (look) {
            look();
        }
    });
    const py::gil_scoped_release no_gil;
    return job(Team(std::min(threads, most_threads), interrupt));
}

// Returns a new array that job(data, team) has filled.
template <class T = Complex, class Job>
Array<T> filled(const std::vector<Index>& shape, Index threads, const Job& job) {
    Array<T> array(shape);
    T* data = array.mutable_data();
    run(threads, [&](const Team& team) { job(data, team); });
    return array;
}

void bind_forward(py::module_& module);
void bind_steps(py::module_& module);
void bind_filter(py::module_& module);
void bind_diffraction(const py::module_& module);
void bind_relaxed(py::module_& module);

} // namespace kalscat::bindings
