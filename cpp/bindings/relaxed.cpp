#include "bindings/views.hpp"
#include "inverse/relaxed_fit.hpp"

namespace kalscat::bindings {
namespace {

CurrentModes current_modes(const std::vector<Array<ComplexF>>& axes, const Array<Index>& chosen,
                           Shape shape) {
    const std::vector<Index> cells = axes_of(shape);
    require(axes.size() == cells.size() && chosen.size() > 0);
    CurrentModes modes{{}, nullptr, chosen.size()};
    Index block = 1;
    for (std::size_t i = 0; i < axes.size(); ++i) {
        modes.axes.push_back(matrix(axes[i]));
        require(modes.axes[i].columns == cells[i]);
        block *= modes.axes[i].rows;
    }
    modes.chosen = indices_below(chosen, modes.count, block);
    return modes;
}

py::tuple relax_currents(const std::vector<Array<ComplexF>>& axes, const Array<Index>& chosen,
                         const Array<ComplexF>& radiating, const Array<ComplexF>& sources,
                         const Array<ComplexF>& receivers, const Array<ComplexF>& measured,
                         const Array<float>& weights, const Array<float>& stretch,
                         const Kernel& kernel, const Array<ComplexF>& incident, double weight,
                         double beta, const Array<Complex>& low, const Array<Complex>& high,
                         const Array<ComplexF>& coefficients, Index iterations, Index threads) {
    const Index cells = kernel.shape.cells();
    const Index waves = matrix(incident).rows;
    const Index parts = matrix(radiating).rows;
    const Index pairs = matrix(sources).rows * matrix(receivers).rows;
    const CurrentModes modes = current_modes(axes, chosen, kernel.shape);
    require(waves > 0 && parts > 0 && pairs > 0 && matrix(incident).columns == cells &&
            matrix(radiating).columns == modes.count && matrix(sources).columns == waves &&
            matrix(receivers).columns == parts);
    const CurrentData data{matrix(radiating),      matrix(sources),
                           matrix(receivers),      values(measured, pairs),
                           values(weights, pairs), values(stretch, waves * parts)};
    const RelaxedEquation equation{&kernel, matrix(incident),   weight,
                                   beta,    values(low, cells), values(high, cells)};
    Buffer<ComplexF> unknowns(values(coefficients, waves * modes.count), waves * modes.count);
    Array<ComplexF> currents({waves, cells});
    Array<Complex> q(axes_of(kernel.shape));
    ComplexF* current_data = currents.mutable_data();
    Complex* medium = q.mutable_data();
    const RelaxedErrors errors = run(threads, [&](const Team& team) {
        return relax(modes, data, equation, iterations, unknowns.data(), current_data, medium,
                     team);
    });
    return py::make_tuple(currents, q, errors.data, errors.equation);
}

} // namespace

void bind_relaxed(py::module_& module) {
    module.def("relax", relax_currents, py::kw_only(), exact("axes"), exact("chosen"),
               exact("radiating"), exact("sources"), exact("receivers"), exact("values"),
               exact("weights"), exact("stretch"), exact("kernel"), exact("incident"),
               py::arg("weight"), py::arg("beta"), exact("low"), exact("high"),
               exact("coefficients"), py::arg("iterations"), exact("threads"));
}

} // namespace kalscat::bindings
