#include "forward/scatter.hpp"

#include "support/vectors.hpp"

namespace kalscat {
namespace {

// The bounding box of the cells where q is not zero; empty if there are none.
Box support_of(const Complex* q, Shape grid) {
    Index x0 = grid.nx;
    Index y0 = grid.ny;
    Index x1 = 0;
    Index y1 = 0;
    for (Index i = 0; i < grid.nx; ++i) {
        for (Index j = 0; j < grid.ny; ++j) {
            if (q[(i * grid.ny) + j] != 0.0) {
                x0 = std::min(x0, i);
                y0 = std::min(y0, j);
                x1 = i + 1;
                y1 = std::max(y1, j + 1);
            }
        }
    }
    return x1 == 0 ? Box{} : Box{x0, y0, {x1 - x0, y1 - y0}};
}

Buffer<Complex> cut_out(const Complex* whole, Shape grid, Box box) {
    Buffer<Complex> part(box.shape.cells());
    for (Index i = 0; i < box.shape.nx; ++i) {
        std::copy_n(whole + ((box.x0 + i) * grid.ny) + box.y0, box.shape.ny,
                    &part[i * box.shape.ny]);
    }
    return part;
}

void paste(const Complex* part, Box box, Complex* whole, Shape grid) {
    for (Index i = 0; i < box.shape.nx; ++i) {
        std::copy_n(part + (i * box.shape.ny), box.shape.ny,
                    whole + ((box.x0 + i) * grid.ny) + box.y0);
    }
}

// The medium, cropped to its support where that shortens the transforms.
class Medium {
  public:
    Medium(const Kernel& kernel, const Complex* q, Box support, bool fields_wanted,
           const Team& team)
        : kernel_(&kernel), q_(q), box_{0, 0, kernel.shape} {
        // Extending a cropped field to the whole grid costs one more product.
        const double worthwhile = fields_wanted ? 0.6 : 0.9;
        if (static_cast<double>(circulant_period(support.shape).cells()) <
            worthwhile * static_cast<double>(circulant_period(kernel.shape).cells())) {
            box_ = support;
            cropped_q_ = cut_out(q, kernel.shape, box_);
            cropped_ = std::make_unique<Potentials>(kernel.weights, box_.shape, team);
        }
        solver_ = std::make_unique<Solver>(kernel.kh, cropped_ ? *cropped_ : kernel.potentials,
                                           cropped_ ? cropped_q_.data() : q, team);
    }

    [[nodiscard]] Work work() const { return {solver_->products(), solver_->coarse_products()}; }

    // Solves for the sources begin <= n < end of a batch, and measures them together.
    void scatter(const Batch& batch, Index begin, Index end, Accuracy accuracy,
                 const Team& team) const {
        const Index cells = kernel_->shape.cells();
        Buffer<Complex> densities(batch.receivers == nullptr ? 0 : (end - begin) * cells);
        for (Index n = begin; n < end; ++n) {
            if (batch.receivers == nullptr) {
                solve(batch, n, batch.fields + (n * cells), accuracy, team);
            } else {
                Complex* field = &densities[(n - begin) * cells];
                solve(batch, n, field, accuracy, team);
                product(cells, q_, field, field);
            }
        }
        if (batch.receivers != nullptr) {
            const Index receivers = batch.receivers->size();
            batch.receivers->measure({densities.data(), end - begin, cells}, box_,
                                     {batch.values + (begin * receivers), end - begin, receivers},
                                     team);
        }
    }

  private:
    void solve(const Batch& batch, Index n, Complex* field, Accuracy accuracy,
               const Team& team) const {
        const Shape grid = kernel_->shape;
        Buffer<Complex> incident(box_.shape.cells());
        batch.sources->field(batch.first + n, box_, incident.data(), team);
        if (!cropped_) {
            solver_->solve(incident.data(), field, batch.warm, accuracy, team);
            return;
        }
        Buffer<Complex> u =
            batch.warm ? cut_out(field, grid, box_) : Buffer<Complex>(box_.shape.cells());
        solver_->solve(incident.data(), u.data(), batch.warm, accuracy, team);
        std::fill_n(field, grid.cells(), Complex{});
        paste(u.data(), box_, field, grid);
        if (batch.fields != nullptr) {
            extend(*batch.sources, batch.first + n, field, team);
            paste(u.data(), box_, field, grid);
        }
    }

    // field = incident + K (q field), on the whole grid.
    void extend(const Antennas& sources, Index source, Complex* field, const Team& team) const {
        const Shape grid = kernel_->shape;
        Buffer<Complex> scattered(grid.cells());
        kernel_->potentials.exact.scatter(q_, field, scattered.data(), team);
        sources.field(source, {0, 0, grid}, field, team);
        combine(grid.cells(), field, 1.0, scattered.data(), field, team);
    }

    const Kernel* kernel_;
    const Complex* q_;
    Box box_;
    Buffer<Complex> cropped_q_;
    std::unique_ptr<Potentials> cropped_;
    std::unique_ptr<Solver> solver_;
};

void scatter_from_nothing(const Batch& batch, Shape grid, const Team& team) {
    if (batch.fields != nullptr) {
        team.for_each(batch.count, [&](Index n) {
            batch.sources->field(batch.first + n, {0, 0, grid}, batch.fields + (n * grid.cells()),
                                 team.alone());
        });
    } else {
        std::fill_n(batch.values, batch.count * batch.receivers->size(), Complex{});
    }
}

} // namespace

Work scatter(const Kernel& kernel, const Complex* q, const Batch& batch, Accuracy accuracy,
             const Team& team) {
    const Box support = support_of(q, kernel.shape);
    if (support.shape.cells() == 0) {
        scatter_from_nothing(batch, kernel.shape, team);
        return {};
    }
    const Medium medium(kernel, q, support, batch.fields != nullptr, team);
    // A thread to a source is best. On a large grid, the sources that would leave
    // most threads idle at the end are shared instead.
    const Index rest = batch.count % team.size();
    const bool large = support.shape.cells() >= Index{128} * 128;
    const Index separate = batch.count - (large && 2 * rest <= team.size() ? rest : 0);
    // The waves of point receivers are costly to compute or read, so sources share them.
    const bool shared = batch.receivers != nullptr && batch.receivers->has_points();
    const Index room = Index{8} * 1024 * 1024 / kernel.shape.cells();
    const Index size =
        std::clamp<Index>(std::min(separate / (2 * team.size()), room), 1, shared ? 16 : 1);
    team.for_each(ceil_div(separate, size), [&](Index i) {
        medium.scatter(batch, i * size, std::min(separate, (i + 1) * size), accuracy, team.alone());
    });
    for (Index n = separate; n < batch.count; ++n) {
        medium.scatter(batch, n, n + 1, accuracy, team);
    }
    return medium.work();
}

void measure(const Antennas& receivers, const Complex* q, blas::Matrix<const Complex> fields,
             blas::Matrix<Complex> values, const Team& team) {
    const Index cells = receivers.shape().cells();
    const Box support = support_of(q, receivers.shape());
    team.for_ranges(fields.rows, 4, [&](Index begin, Index end) {
        Buffer<Complex> densities((end - begin) * cells);
        for (Index n = begin; n < end; ++n) {
            product(cells, q, fields.row(n), &densities[(n - begin) * cells]);
        }
        receivers.measure({densities.data(), end - begin, cells}, support,
                          values.row_range(begin, end), team.alone());
    });
}

} // namespace kalscat
