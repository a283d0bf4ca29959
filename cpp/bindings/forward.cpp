#include "bindings/views.hpp"
#include "forward/one_way.hpp"
#include "forward/one_way_volume.hpp"
#include "forward/scatter.hpp"
#include "support/separable.hpp"

#include <optional>

namespace kalscat::bindings {
namespace {

Point point_at(const double* coordinates, bool volume) {
    return volume ? Point{coordinates[1], coordinates[2], coordinates[0]}
                  : Point{coordinates[0], coordinates[1]};
}

std::vector<Point> points_of(const Array<double>& array, bool volume) {
    const auto rows = matrix(array);
    require(rows.columns == (volume ? 3 : 2));
    std::vector<Point> points;
    points.reserve(rows.rows);
    for (Index i = 0; i < rows.rows; ++i) {
        points.push_back(point_at(rows.row(i), volume));
    }
    return points;
}

Parts parts_of(const std::string& equation, bool volume, const Array<double>& directions,
               const Array<double>& points, const std::optional<Array<Complex>>& polarizations) {
    Parts parts{physics_named(equation, volume),
                points_of(directions, volume),
                points_of(points, volume),
                {}};
    const Complex* p = polarizations ? values(*polarizations, 3 * parts.size()) : nullptr;
    for (Index i = 0; p != nullptr && i < 3 * parts.size(); i += 3) {
        parts.polarizations.push_back({p[i], p[i + 1], p[i + 2]});
    }
    return parts;
}

bool suits(const Antennas& antennas, const Kernel& kernel) {
    return axes_of(antennas.grid()) == axes_of(kernel.shape) &&
           antennas.components() == kernel.physics->count();
}

// Its size tells whether it has edges.
template <class Value>
Contrast<Value> contrast_of(const Value* q, Index size, Shape grid, Index components) {
    const Index layers = size / grid.cells();
    const Index axes = grid.volume ? 3 : 2;
    require(size == layers * grid.cells() &&
            (layers == components || (layers == components + axes && components >= axes)));
    return {q, grid, components, layers};
}

py::tuple scatter_batch(const Kernel& kernel, const Array<Complex>& q, const Antennas& sources,
                        Index first, Index count, std::optional<Array<Complex>> fields, bool warm,
                        const Antennas* receivers, double tolerance, bool in_double, Index room,
                        Index threads, const std::optional<Array<Complex>>& incident,
                        Experience& experience, const std::optional<py::function>& report) {
    const Index cells = kernel.field_size();
    require(suits(sources, kernel) && first >= 0 && count >= 0 &&
            (incident || first + count <= sources.size()));
    require(fields ? fields->size() == count * cells && receivers == nullptr
                   : receivers != nullptr && suits(*receivers, kernel) && !warm);
    Array<Complex> measured({count, receivers != nullptr ? receivers->size() : 0});
    const Batch batch{&sources,
                      first,
                      count,
                      fields ? fields->mutable_data() : nullptr,
                      warm,
                      receivers,
                      measured.mutable_data(),
                      room,
                      incident ? values(*incident, count * cells) : nullptr};
    const auto medium = contrast_of(q.data(), q.size(), kernel.shape, sources.components());
    Tally tally;
    // It is taken out, so that stale factors are freed before new ones are made.
    Experience given = std::exchange(experience, {});
    const auto job = [&](const Team& team) {
        return scatter(kernel, medium, batch, {tolerance, in_double}, std::move(given), tally,
                       team);
    };
    experience = run(threads, job, [&] {
        if (report) {
            (*report)(static_cast<double>(tally.thousandths) / static_cast<double>(1000 * count));
        }
    });
    return py::make_tuple(measured, tally.products.load());
}

// [medium, source, receiver]. Each medium takes one thread.
Array<Complex> scatter_each(const Kernel& kernel, const Array<Complex>& media,
                            const Antennas& sources, const Antennas& receivers, double tolerance,
                            bool in_double, Index room, Index threads) {
    const auto rows = matrix(media);
    require(suits(sources, kernel) && suits(receivers, kernel));
    const auto first = contrast_of(rows.data, rows.columns, kernel.shape, sources.components());
    const Index count = sources.size();
    return filled({rows.rows, count, receivers.size()}, threads,
                  [&](Complex* out, const Team& team) {
                      team.for_each(rows.rows, [&](Index n) {
                          Complex* sums = out + (n * count * receivers.size());
                          const Batch batch{&sources, 0,          count, nullptr,
                                            false,    &receivers, sums,  room / team.size()};
                          Tally tally;
                          scatter(kernel, first.like(rows.row(n)), batch, {tolerance, in_double},
                                  {}, tally, team.alone());
                      });
                  });
}

// For tests and benchmarks: u - K (q u), computed that many times.
template <class Value>
Array<Value> repeat_product(const Potential<Value>& potential, const Kernel& kernel,
                            const Array<Value>& q, const Array<Value>& u, Index times) {
    const auto medium = contrast_of(q.data(), q.size(), kernel.shape, kernel.physics->count());
    const Value* field = values(u, kernel.field_size());
    return filled<Value>({u.shape(), u.shape() + u.ndim()}, 1, [&](Value* out, const Team& team) {
        for (Index i = 0; i < times; ++i) {
            medium.convolve(potential, field, field, out, team);
        }
    });
}

Array<ComplexF> single_product(const Kernel& kernel, const Array<ComplexF>& q,
                               const Array<ComplexF>& u, Index times, Index lanes) {
    require((lanes == 4 || lanes == 8 || lanes == 16) && lanes <= widest_lanes());
    if (lanes == widest_lanes()) {
        return repeat_product(*kernel.potentials.single, kernel, q, u, times);
    }
    const Tensor symbol = run(
        1, [&](const Team& team) { return circulant_symbol(kernel.weights, kernel.shape, team); });
    return repeat_product(*single_potential(symbol, kernel.shape, lanes), kernel, q, u, times);
}

void bind_kernel(const py::module_& module) {
    py::class_<Experience>(module, "Experience")
        .def(py::init())
        .def("forget", [](Experience& self) { self = {}; })
        .def_property_readonly("bytes", &Experience::bytes);
    py::class_<Kernel>(module, "Kernel")
        .def(py::init([](Complex kh, const std::vector<Index>& shape, Index threads,
                         const std::string& equation) {
                 const Shape grid = shape_of(shape);
                 return run(threads, [&](const Team& team) {
                     return std::make_unique<Kernel>(physics_named(equation, grid.volume), kh, grid,
                                                     team);
                 });
             }),
             py::arg("kh"), py::arg("shape"), py::arg("threads"), py::arg("equation") = "helmholtz")
        .def("single_product", single_product)
        .def("double_product",
             [](const Kernel& kernel, const Array<Complex>& q, const Array<Complex>& u,
                Index times) {
                 return repeat_product(*kernel.potentials.exact, kernel, q, u, times);
             })
        .def("scatter_each", scatter_each)
        .def("scatter", scatter_batch, exact("q"), exact("sources"), exact("first"), exact("count"),
             exact("fields"), exact("warm"), py::arg("receivers"), py::arg("tolerance"),
             exact("in_double"), py::arg("room"), exact("threads"), exact("incident"),
             py::arg("experience"), py::arg("report"));
}

using SparseRows = std::tuple<Array<Index>, Array<Index>, Array<Complex>>;

Sums sums_of(const SparseRows& rows, Index parts) {
    Sums sums{copy_of(std::get<0>(rows)), copy_of(std::get<1>(rows)), copy_of(std::get<2>(rows))};
    const auto exists = [&](Index part) { return 0 <= part && part < parts; };
    require(sums.starts.size() > 1 && sums.starts.front() == 0 &&
            std::is_sorted(sums.starts.begin(), sums.starts.end()) &&
            sums.starts.back() == std::get<1>(rows).size() &&
            sums.parts.size() == sums.weights.size() &&
            std::all_of(sums.parts.begin(), sums.parts.end(), exists));
    return sums;
}

void bind_antennas(py::module_& module) {
    py::class_<Antennas>(module, "Antennas")
        .def(py::init([](Complex k, const std::vector<Index>& shape, double spacing,
                         const std::vector<double>& first, const std::string& equation,
                         const Array<double>& directions, const Array<double>& points,
                         const std::optional<Array<Complex>>& polarizations, bool tabulate,
                         Index threads, const std::optional<SparseRows>& rows) {
            const Shape grid = shape_of(shape);
            require(first.size() == shape.size());
            const Lattice lattice{grid, spacing, point_at(first.data(), grid.volume)};
            const Parts parts = parts_of(equation, grid.volume, directions, points, polarizations);
            const Sums sums = rows ? sums_of(*rows, parts.size()) : Sums{};
            return run(threads, [&](const Team& team) {
                return std::make_unique<Antennas>(k, lattice, parts, sums, tabulate, team);
            });
        }))
        .def(
            "measure",
            [](const Antennas& self, const Array<Complex>& q, const Array<Complex>& fields,
               Index threads) {
                const auto rows = matrix(fields);
                require(rows.columns == self.shape().cells());
                const auto medium = contrast_of(q.data(), q.size(), self.grid(), self.components());
                return filled({rows.rows, self.size()}, threads,
                              [&](Complex* out, const Team& team) {
                                  measure(self, medium, rows, {out, rows.rows, self.size()}, team);
                              });
            },
            exact("q"), exact("fields"), exact("threads"))
        .def(
            "radiate",
            [](const Antennas& self, const Array<Complex>& amplitudes, Index threads) {
                const auto rows = matrix(amplitudes);
                require(rows.columns == self.size());
                const Index cells = self.shape().cells();
                return filled({rows.rows, cells}, threads, [&](Complex* out, const Team& team) {
                    self.radiate(rows, {out, rows.rows, cells}, team);
                });
            },
            exact("amplitudes"), exact("threads"));
    module.def("sample_fields", [](Complex k, const std::string& equation,
                                   const Array<double>& directions, const Array<double>& points,
                                   const std::optional<Array<Complex>>& polarizations,
                                   const Array<double>& places, Index threads) {
        const bool volume = matrix(places).columns == 3;
        const Parts parts = parts_of(equation, volume, directions, points, polarizations);
        const std::vector<Point> probes = points_of(places, volume);
        return filled({parts.size(), parts.physics->count() * places.shape(0)}, threads,
                      [&](Complex* out, const Team& team) {
                          sample_fields(k, volume, parts, probes, out, team);
                      });
    });
}

Array<Complex> one_way_images(const Array<Complex>& q, double kh, double step,
                              const Array<double>& views, Index pixels, Index threads) {
    const auto cells = matrix(q);
    const auto rows = matrix(views);
    require(q.size() > 0 && rows.columns == 8 && pixels > 0 && kh > 0 && step > 0);
    std::vector<View> list;
    list.reserve(rows.rows);
    for (Index n = 0; n < rows.rows; ++n) {
        const double* v = rows.row(n);
        list.push_back({v[0], {v[1], v[2]}, {v[3], v[4]}, {v[5], v[6]}, v[7]});
    }
    return filled({rows.rows, pixels}, threads, [&](Complex* out, const Team& team) {
        march(cells, kh, step, list, {out, rows.rows, pixels}, team);
    });
}

Array<Complex> one_way_volume(const Array<Complex>& q, double kh, double step,
                              const Array<double>& views, std::pair<Index, Index> pixels,
                              double pitch, double aperture, Index threads) {
    const auto rows = matrix(views);
    require(q.ndim() == 3 && q.size() > 0 && rows.columns == 6 && kh > 0 && step > 0);
    require(pixels.first > 0 && pixels.second > 0);
    std::vector<VolumeView> list;
    list.reserve(rows.rows);
    for (Index n = 0; n < rows.rows; ++n) {
        const double* v = rows.row(n);
        require(std::hypot(v[1], v[2]) < 1);
        list.push_back({v[0], v[1], v[2], v[3], v[4], v[5]});
    }
    const MarchedVolume volume{q.data(), q.shape(0), q.shape(1), q.shape(2), kh, step};
    return filled(
        {rows.rows, pixels.first * pixels.second}, threads, [&](Complex* out, const Team& team) {
            march(volume, list, {pixels.first, pixels.second, pitch, aperture}, out, team);
        });
}

Band dense(const Array<double>& array) {
    require(array.size() > 0);
    return {matrix(array).columns, matrix(array)};
}

void bind_map(const py::module_& module) {
    py::class_<SeparableMap, SharedMap>(module, "SeparableMap")
        .def(py::init([](const Array<double>& x, const Array<double>& y) {
            return std::make_shared<SeparableMap>(dense(x), dense(y));
        }))
        .def(py::init([](const Array<double>& z, const Array<double>& x, const Array<double>& y) {
            return std::make_shared<SeparableMap>(dense(x), dense(y), dense(z));
        }))
        .def(
            "apply",
            [](const SeparableMap& self, const Array<Complex>& array, Index threads) {
                const Complex* in = values(array, self.input_shape().cells());
                return filled(axes_of(self.output_shape()), threads,
                              [&](Complex* out, const Team& team) { self.apply(in, out, team); });
            },
            exact("array"), exact("threads"));
}

} // namespace

void bind_forward(py::module_& module) {
    py::register_exception<ConvergenceError>(module, "ConvergenceError", PyExc_RuntimeError);
    module.def(
        "circulant_length",
        [](Index cells, Index components) { return circulant_period({cells, 1}, components).nx; },
        py::arg("cells"), py::arg("components") = 1);
    module.def("widest_lanes", widest_lanes);
    module.def("one_way_images", one_way_images, exact("q"), py::arg("kh"), py::arg("step"),
               exact("views"), py::arg("pixels"), py::arg("threads"));
    module.def("one_way_volume", one_way_volume);
    bind_antennas(module);
    bind_kernel(module);
    bind_map(module);
}

} // namespace kalscat::bindings
