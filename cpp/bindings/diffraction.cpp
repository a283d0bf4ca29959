#include "inverse/diffraction.hpp"
#include "bindings/views.hpp"

namespace kalscat::bindings {
namespace {

using Pair = std::array<Index, 2>;

// The rows of `places` are the first bins along x and y, the view, the column's bin and the level.
void add_samples(DiffractionPlan& plan, const Array<float>& windows, const Array<ComplexF>& factors,
                 const Array<std::int32_t>& places, Index levels) {
    const Index count = factors.size();
    const float* weights = values(windows, 2 * window_width * count);
    const std::int32_t* place = values(places, 5 * count);
    plan.samples.resize(count);
    plan.first_samples.assign(levels + 1, count);
    Pair low{0, 0};
    Pair high{0, 0};
    for (Index n = 0, level = -1; n < count; ++n, place += 5) {
        require(0 <= place[2] && place[2] < plan.views && 0 <= place[3] &&
                place[3] < plan.period.ny && std::max<Index>(level, 0) <= place[4] &&
                place[4] < levels);
        SpectrumSample& sample = plan.samples[n];
        sample = {{}, factors.data()[n], {place[0], place[1]}, place[2], place[3]};
        for (const int axis : {0, 1}) {
            std::copy_n(weights + (((2 * n) + axis) * window_width), window_width,
                        sample.windows[axis].begin());
            low[axis] = std::min<Index>(low[axis], place[axis]);
            high[axis] = std::max<Index>(high[axis], place[axis]);
        }
        while (level < place[4]) {
            plan.first_samples[++level] = n;
        }
    }
    plan.bins = {
        low[0], low[1], {high[0] - low[0] + window_width, high[1] - low[1] + window_width}};
}

std::shared_ptr<DiffractionPlan> make_plan(const std::array<Array<float>, 2>& tapers, Pair padded,
                                           const Array<float>& axis_waves, Index views, Pair image,
                                           Pair period, const Array<float>& windows,
                                           const Array<ComplexF>& factors,
                                           const Array<std::int32_t>& places, double scale) {
    auto plan = std::make_shared<DiffractionPlan>();
    const auto waves = matrix(axis_waves);
    plan->layer = shape_of({tapers[0].size(), tapers[1].size()});
    plan->depth = waves.columns;
    plan->padded = {padded[0], padded[1]};
    plan->tapers = {copy_of(tapers[0]), copy_of(tapers[1])};
    plan->views = views;
    plan->image = shape_of({image[0], image[1]});
    plan->period = {period[0], period[1]};
    plan->axis_waves = copy_of(axis_waves);
    plan->scale = scale;
    require(views > 0 && axis_waves.size() > 0 && waves.rows % 2 == 0);
    require(padded[0] > plan->layer.nx && padded[1] > plan->layer.ny);
    require(period[0] >= image[0] && period[1] >= std::max<Index>(2, image[1]));
    add_samples(*plan, windows, factors, places, waves.rows - 1);
    return plan;
}

} // namespace

void bind_diffraction(const py::module_& module) {
    using Plan = std::shared_ptr<DiffractionPlan>;
    py::class_<DiffractionPlan, Plan>(module, "Diffraction")
        .def(py::init(&make_plan))
        .def("jacobian", [](const Plan& self, const Array<double>& weights, bool phase_only) {
            return diffraction_jacobian(self, values(weights, self->views * self->image.cells()),
                                        phase_only);
        });
}

} // namespace kalscat::bindings
