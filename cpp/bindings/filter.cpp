#include "bindings/views.hpp"
#include "inverse/covariance.hpp"
#include "inverse/information.hpp"
#include "inverse/modes.hpp"
#include "inverse/tiles.hpp"

namespace kalscat::bindings {
namespace {

// The tiles stand one after another in `entries`, and hold as many modes as `rows` has columns.
template <class Scalar>
Tiles<Scalar> tiles_in(Array<Scalar>& entries, const Array<Index>& sizes,
                       blas::Matrix<const Complex> rows) {
    Tiles<Scalar> tiles;
    Index modes = 0;
    Index used = 0;
    for (const Index size : copy_of(sizes)) {
        require(0 < size && size <= rows.columns && used + (size * size) <= entries.size());
        tiles.push_back({entries.mutable_data() + used, size, size});
        modes += size;
        used += size * size;
    }
    require(modes == rows.columns && used == entries.size() && rows.rows > 0 && modes > 0);
    return tiles;
}

template <class Scalar> void bind_tile_type(py::module_& module) {
    module.def(
        "tiled_signal",
        [](Array<Scalar> entries, const Array<Index>& sizes, const Array<Complex>& rows,
           Index threads) {
            const auto a = matrix(rows);
            const Tiles<Scalar> tiles = tiles_in(entries, sizes, a);
            const Index p = equations_in<Scalar>(a.rows);
            return filled<Wide<Scalar>>({p, p}, threads, [&](Wide<Scalar>* out, const Team& team) {
                tiled_signal(tiles, a, {out, p, p}, team);
            });
        },
        exact("entries"), exact("sizes"), exact("rows"), exact("threads"));
    module.def(
        "tiled_update",
        [](Array<Scalar> entries, const Array<Index>& sizes, const Array<Complex>& rows,
           double noise, const Array<Complex>& offsets, Array<Scalar> errors, Index threads) {
            const auto a = matrix(rows);
            const auto d = matrix(offsets);
            const auto e = writable_matrix(errors);
            const Tiles<Scalar> tiles = tiles_in(entries, sizes, a);
            require(d.rows == a.rows && e.rows == a.columns && d.columns == e.columns && noise > 0);
            run(threads, [&](const Team& team) { tiled_update(tiles, a, noise, d, e, team); });
        },
        exact("entries"), exact("sizes"), exact("rows"), py::arg("noise"), exact("offsets"),
        exact("errors"), exact("threads"));
}

template <class Scalar> void bind_information_type(py::module_& module) {
    module.def(
        "add_information",
        [](Array<Scalar> information, const Array<Complex>& rows, Index threads) {
            const auto sum = writable_matrix(information);
            const auto a = matrix(rows);
            require(sum.rows == sum.columns && a.columns == sum.rows && a.rows > 0);
            run(threads, [&](const Team& team) { add_information(sum, a, team); });
        },
        exact("information"), exact("rows"), exact("threads"));
    module.def(
        "cholesky",
        [](Array<Scalar> square, Index threads) {
            const auto a = writable_matrix(square);
            require(a.rows == a.columns);
            run(threads, [&](const Team& team) { blas::cholesky(a, team); });
        },
        exact("square"), exact("threads"));
}

template <class Scalar> void bind_root_type(py::module_& module, py::class_<Modes>& modes) {
    bind_information_type<Scalar>(module);
    bind_tile_type<Scalar>(module);
    module.def(
        "kalman_update",
        [](Array<Scalar> root, const Array<Complex>& rows, const Array<Complex>& innovation,
           Index threads) {
            const auto s = writable_matrix(root);
            const auto a = matrix(rows);
            require(s.rows == s.columns && a.columns == s.rows && a.rows > 0);
            const Complex* d = values(innovation, a.rows);
            return filled({s.rows}, threads, [&](Complex* change, const Team& team) {
                kalman_update(s, a, d, change, team);
            });
        },
        exact("root"), exact("rows"), exact("innovation"), exact("threads"));
    module.def(
        "add_covariance",
        [](Array<Scalar> root, double keep, const Array<double>& x, const Array<double>& y,
           const Array<Index>& ix, const Array<Index>& iy, Index threads) {
            const auto s = writable_matrix(root);
            const ProductCovariance added{matrix(x), matrix(y),
                                          indices_below(ix, s.rows, matrix(x).rows),
                                          indices_below(iy, s.rows, matrix(y).rows)};
            require(s.rows == s.columns && added.x.rows == added.x.columns &&
                    added.y.rows == added.y.columns);
            run(threads, [&](const Team& team) { add_covariance(s, keep, added, team); });
        },
        exact("root"), py::arg("keep"), exact("x"), exact("y"), exact("ix"), exact("iy"),
        exact("threads"));
    modes.def(
        "variance",
        [](const Modes& self, const Array<Scalar>& root, Index threads) {
            const Scalar* s = values(root, self.size() * self.size());
            return filled<double>(
                axes_of(self.shape()), threads,
                [&](double* out, const Team& team) { self.variance(s, out, team); });
        },
        exact("root"), exact("threads"));
}

Array<Complex> project_rows(const Modes& modes, const Array<Complex>& source_field,
                            const Array<Complex>& fields, const Array<Complex>& mixing,
                            const SharedMap& to_solver, bool single, Index threads) {
    const FieldSet receivers{matrix(fields), matrix(mixing)};
    const Index cells = receivers.fields.columns;
    require(receivers.expansion.columns == receivers.fields.rows);
    require(!to_solver || to_solver->input_shape().cells() == modes.shape().cells());
    require(cells > 0 &&
            cells % (to_solver ? to_solver->output_shape() : modes.shape()).cells() == 0);
    const Complex* source = values(source_field, cells);
    const Index count = receivers.expansion.rows;
    return filled({count, modes.size()}, threads, [&](Complex* out, const Team& team) {
        const auto project =
            single ? &Modes::project_rows<ComplexF> : &Modes::project_rows<Complex>;
        (modes.*project)(source, receivers, to_solver, {out, count, modes.size()}, team);
    });
}

} // namespace

void bind_filter(py::module_& module) {
    py::class_<Modes> modes(module, "Modes");
    modes
        .def(py::init(
            [](const SharedMap& to_block, const Array<Index>& chosen, const Array<double>& free) {
                require(to_block && chosen.size() > 0);
                return Modes(to_block, copy_of(chosen), copy_of(free));
            }))
        .def("project_rows", project_rows)
        .def("synthesise",
             [](const Modes& self, const Array<Complex>& coefficients, Index threads) {
                 const Complex* in = values(coefficients, self.size());
                 return filled(axes_of(self.shape()), threads, [&](Complex* out, const Team& team) {
                     self.synthesise(in, out, team);
                 });
             });
    bind_root_type<float>(module, modes);
    bind_root_type<double>(module, modes);
    bind_root_type<ComplexF>(module, modes);
    bind_root_type<Complex>(module, modes);
}

} // namespace kalscat::bindings
