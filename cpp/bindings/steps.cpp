#include "bindings/views.hpp"
#include "inverse/constrained_step.hpp"
#include "inverse/gram_schmidt.hpp"
#include "inverse/normal_equations.hpp"
#include "support/correlate.hpp"

#include <numeric>

namespace kalscat::bindings {
namespace {

FieldSet field_set(const Array<Complex>& fields, const Array<Complex>& expansion) {
    const FieldSet set{matrix(fields), matrix(expansion)};
    require(set.expansion.columns == set.fields.rows);
    return set;
}

// Binds a method that maps one vector to another.
template <class Class, class Size, class Method>
auto vector_method(Size inputs, Size outputs, Method method) {
    return [=](const Class& self, const Array<Complex>& vector, Index threads) {
        const Complex* in = values(vector, (self.*inputs)());
        return filled({(self.*outputs)()}, threads,
                      [&](Complex* out, const Team& team) { (self.*method)(in, out, team); });
    };
}

// A derivative whose two products are Python functions. Only the calling thread uses them.
class GivenProducts final : public Jacobian {
  public:
    GivenProducts(Index rows, Index columns, py::function apply, py::function adjoint)
        : rows_(rows), columns_(columns), apply_(std::move(apply)), adjoint_(std::move(adjoint)) {}

    [[nodiscard]] Index rows() const override { return rows_; }
    [[nodiscard]] Index columns() const override { return columns_; }
    void apply(const Complex* medium, Complex* data, const Team& /*team*/) const override {
        call(apply_, medium, columns_, data, rows_);
    }
    void adjoint(const Complex* data, Complex* medium, const Team& /*team*/) const override {
        call(adjoint_, data, rows_, medium, columns_);
    }
    void assemble(Complex* /*matrix*/, const Team& /*team*/) const override {
        throw std::invalid_argument("this derivative has no matrix");
    }

  private:
    static void call(const py::function& product, const Complex* in, Index inputs, Complex* out,
                     Index outputs) {
        const py::gil_scoped_acquire gil;
        Visit::end_if_exiting();
        const auto result = product(Array<Complex>(inputs, in)).cast<Array<Complex>>();
        std::copy_n(values(result, outputs), outputs, out);
    }

    Index rows_;
    Index columns_;
    py::function apply_;
    py::function adjoint_;
};

std::vector<Coupling> couplings_of(const std::vector<std::pair<SharedMap, Index>>& maps,
                                   Shape grid) {
    require(!maps.empty());
    const auto columns = [grid](const SharedMap& map) {
        return (map ? map->input_shape() : grid).cells();
    };
    std::vector<Coupling> couplings;
    for (const auto& [map, components] : maps) {
        require(components > 0 && columns(map) == columns(maps[0].first));
        require(!map || map->output_shape().cells() == grid.cells());
        couplings.push_back({map, components});
    }
    return couplings;
}

void bind_jacobian(py::module_& module) {
    module.def(
        "superpose",
        [](const Array<Complex>& expansion, const Array<Complex>& fields, Index threads) {
            const FieldSet set = field_set(fields, expansion);
            return filled({set.expansion.rows, set.fields.columns}, threads,
                          [&](Complex* out, const Team& team) {
                              superpose(set, {out, set.expansion.rows, set.fields.columns}, team);
                          });
        },
        exact("expansion"), exact("fields"), exact("threads"));
    py::class_<Jacobian, std::shared_ptr<Jacobian>>(module, "Jacobian")
        .def(py::init([](const Array<Complex>& fields, const std::vector<Index>& shape,
                         double accuracy, const Array<Complex>& sources,
                         const Array<Complex>& receivers, const Array<Complex>& weights,
                         const std::vector<std::pair<SharedMap, Index>>& maps, bool single,
                         Index threads) {
            const Shape grid = shape_of(shape);
            const std::vector<Coupling> couplings = couplings_of(maps, grid);
            // The layers of a volume, and a field's components, are tiled end to end.
            const Index rows = grid.rows() * std::accumulate(maps.begin(), maps.end(), Index{0},
                                                             [](Index sum, const auto& map) {
                                                                 return sum + map.second;
                                                             });
            const BasisFields basis{matrix(fields), Shape{rows, grid.ny}, accuracy};
            const Expansions antennas{field_set(fields, sources).expansion,
                                      field_set(fields, receivers).expansion};
            const Complex* factors = values(weights, antennas[0].rows * antennas[1].rows);
            require(sources.size() > 0 && receivers.size() > 0);
            require(basis.grid.cells() == basis.values.columns);
            return run(threads, [&](const Team& team) {
                return Jacobian::make(basis, antennas, factors, couplings, single, team);
            });
        }))
        .def_static("from_products",
                    [](Index rows, Index columns, py::function apply,
                       py::function adjoint) -> std::shared_ptr<Jacobian> {
                        require(rows > 0 && columns > 0);
                        return std::make_shared<GivenProducts>(rows, columns, std::move(apply),
                                                               std::move(adjoint));
                    })
        .def("apply",
             vector_method<Jacobian>(&Jacobian::columns, &Jacobian::rows, &Jacobian::apply))
        .def("adjoint",
             vector_method<Jacobian>(&Jacobian::rows, &Jacobian::columns, &Jacobian::adjoint))
        .def("assemble", [](const Jacobian& self, Index threads) {
            return filled({self.rows(), self.columns()}, threads,
                          [&](Complex* out, const Team& team) { self.assemble(out, team); });
        });
}

py::tuple step_within_bounds(const LinearProblem& problem, const Array<Complex>& base,
                             const Array<Complex>& data, const Array<Complex>& dual_start,
                             double alpha, double variation_weight,
                             const std::pair<Array<Complex>, Array<Complex>>& bounds,
                             double curvature, double factor_norm, Index most_iterations,
                             double tolerance, Index threads) {
    const Bounds corners{values(bounds.first, problem.cells()),
                         values(bounds.second, problem.cells())};
    const StepSettings settings{alpha,       variation_weight, corners,  curvature,
                                factor_norm, most_iterations,  tolerance};
    const Complex* from = values(base, problem.cells());
    const Complex* wanted = values(data, problem.rows());
    const Complex* start = values(dual_start, problem.rows());
    Index iterations = 0;
    const Array<Complex> q =
        filled({problem.cells()}, threads, [&](Complex* out, const Team& team) {
            iterations = constrained_step(problem, from, wanted, start, settings, out, team);
        });
    return py::make_tuple(q, iterations);
}

std::vector<Index> sizes_of(const Array<double>& array) {
    return {array.shape(), array.shape() + array.ndim()};
}

Precision precision_of(const Array<double>& own, const std::vector<Array<double>>& jumps) {
    const std::vector<Index> sizes = sizes_of(own);
    require(own.size() > 0 && sizes.size() > 2 && sizes[0] <= 2 &&
            (jumps.empty() || jumps.size() + 1 == sizes.size()));
    Precision prior{shape_of({sizes.begin() + 1, sizes.end()}), sizes[0], own.data(), {}};
    for (std::size_t axis = 0; axis < jumps.size(); ++axis) {
        prior.jumps.push_back(values(jumps[axis], own.size() - (own.size() / sizes[axis + 1])));
    }
    return prior;
}

void bind_normal_equations(py::module_& module) {
    using Arrays = std::vector<Array<double>>;
    module.def("apply_precision", [](const Array<double>& own, const Arrays& jumps,
                                     const Array<double>& x, Index threads) {
        const Precision prior = precision_of(own, jumps);
        const double* in = values(x, prior.size());
        return filled<double>(sizes_of(own), threads,
                              [&](double* out, const Team& team) { prior.apply(in, out, team); });
    });
    module.def("descend", [](const LinearProblem& problem, const SharedMap& to_medium,
                             double weight, const Array<double>& own, const Arrays& jumps,
                             const Array<double>& slope, const Array<double>& scaling,
                             Index iterations, double rest, Index threads) {
        const NormalEquations equations{&problem, to_medium, weight, precision_of(own, jumps)};
        const Index cells = equations.prior.shape.cells();
        require(to_medium ? to_medium->input_shape().cells() == cells &&
                                to_medium->output_shape().cells() == problem.cells()
                          : problem.cells() == cells);
        const double* side = values(slope, own.size());
        const double* factors = values(scaling, own.size());
        return filled<double>(sizes_of(own), threads, [&](double* out, const Team& team) {
            descend(equations, side, factors, {iterations, rest}, out, team);
        });
    });
    module.def("correlate", [](const Array<double>& array, const std::vector<double>& weights,
                               Index axis, bool periodic, Index threads) {
        const std::vector<Index> sizes = sizes_of(array);
        require(0 <= axis && axis < array.ndim() && weights.size() % 2 == 1);
        const Index outer =
            std::accumulate(sizes.begin(), sizes.begin() + axis, Index{1}, std::multiplies());
        return filled<double>(sizes, threads, [&](double* out, const Team& team) {
            if (array.size() > 0) {
                correlate(array.data(), outer, sizes[axis], array.size() / (outer * sizes[axis]),
                          weights, periodic, out, team);
            }
        });
    });
}

} // namespace

void bind_steps(py::module_& module) {
    bind_jacobian(module);
    bind_normal_equations(module);
    using Problem = LinearProblem;
    py::class_<Problem>(module, "LinearProblem")
        .def(py::init([](std::vector<std::shared_ptr<Jacobian>> blocks, const Array<double>& free,
                         bool real, double scale, const SharedMap& factor) {
            require(!blocks.empty());
            require(!factor || factor->output_shape().cells() == free.size());
            return Problem(std::move(blocks), {shape_of(free), copy_of(free), real, scale, factor});
        }))
        .def("apply", vector_method<Problem>(&Problem::cells, &Problem::rows, &Problem::apply))
        .def("pull_back",
             vector_method<Problem>(&Problem::rows, &Problem::cells, &Problem::pull_back))
        .def("constrained_step", step_within_bounds, exact("base"), exact("data"),
             exact("dual_start"), py::arg("alpha"), py::arg("variation_weight"), py::arg("bounds"),
             py::arg("curvature"), py::arg("factor_norm"), py::arg("most_iterations"),
             py::arg("tolerance"), py::arg("threads"));
    module.def(
        "project_out",
        [](const Array<Complex>& basis, const Array<Complex>& vector, bool real, Index threads) {
            const auto rows = matrix(basis);
            require(basis.size() > 0);
            const Complex* in = values(vector, rows.columns);
            return filled({rows.columns}, threads, [&](Complex* out, const Team& team) {
                project_out(rows, in, real, out, team);
            });
        },
        exact("basis"), exact("vector"), exact("real"), exact("threads"));
    module.def("total_variation",
               [](const Array<Complex>& q) { return total_variation(q.data(), shape_of(q)); });
}

} // namespace kalscat::bindings
