#include "forward/scatter.hpp"

#include "forward/shared_solve.hpp"
#include "support/vectors.hpp"

namespace kalscat {
namespace {

// The bounding box of the cells where q is not zero; empty if there are none.
Box support_of(const Complex* q, Shape grid) {
    Box low{grid.nx, grid.ny, {}, grid.nz};
    Box high; // one past the last cell
    for (Index row = 0; row < grid.rows(); ++row) {
        const Box place = Box{0, 0, grid}.row(row);
        for (Index j = 0; j < grid.ny; ++j) {
            if (q[(row * grid.ny) + j] != 0.0) {
                low = {std::min(low.x0, place.x0),
                       std::min(low.y0, j),
                       {},
                       std::min(low.z0, place.z0)};
                high = {
                    std::max(high.x0, place.x0 + 1), std::max(high.y0, j + 1), {}, place.z0 + 1};
            }
        }
    }
    low.shape = {high.x0 - low.x0, high.y0 - low.y0, high.z0 - low.z0, grid.volume};
    return high.x0 == 0 ? Box{} : low;
}

Buffer<Complex> cut_out(const Complex* whole, Shape grid, Box box) {
    Buffer<Complex> part(box.shape.cells());
    for (Index i = 0; i < box.shape.rows(); ++i) {
        std::copy_n(whole + box.row(i).start(grid), box.shape.ny, &part[i * box.shape.ny]);
    }
    return part;
}

void paste(const Complex* part, Box box, Complex* whole, Shape grid) {
    for (Index i = 0; i < box.shape.rows(); ++i) {
        std::copy_n(part + (i * box.shape.ny), box.shape.ny, whole + box.row(i).start(grid));
    }
}

void incident_field(const Batch& batch, Index n, Box box, Complex* out, const Team& team) {
    if (batch.incident == nullptr) {
        batch.sources->field(batch.first + n, box, out, team);
        return;
    }
    const Shape grid = batch.sources->shape();
    std::copy_n(cut_out(batch.incident + (n * grid.cells()), grid, box).data(), box.shape.cells(),
                out);
}

// A batch of solves in one medium, which is cropped to its support where that shortens the
// transforms.
class Job {
  public:
    Job(const Kernel& kernel, const Complex* q, Box support, const Batch& batch, Accuracy accuracy,
        const Team& team)
        : kernel_(&kernel), q_(q), batch_(batch), accuracy_(accuracy), box_{0, 0, kernel.shape} {
        // Extending a cropped field to the whole grid costs one more product.
        const double worthwhile = batch.fields != nullptr ? 0.6 : 0.9;
        if (static_cast<double>(circulant_period(support.shape).cells()) <
            worthwhile * static_cast<double>(circulant_period(kernel.shape).cells())) {
            box_ = support;
            cropped_q_ = cut_out(q, kernel.shape, box_);
            cropped_ = std::make_unique<Potentials>(kernel.weights, box_.shape, team);
        }
        const Complex* inside = cropped_ ? cropped_q_.data() : q;
        solver_ = std::make_unique<Solver>(kernel.kh, cropped_ ? *cropped_ : kernel.potentials,
                                           inside, batch.room, work_, team);
        plan_ = plan_shared_solve(std::abs(kernel.kh), inside, box_.shape, batch.count,
                                  accuracy.tolerance, batch.room);
    }

    // Returns the number of products. How hard a medium is shows only in solving, so the first
    // sources get as much work as a shared Krylov space would take, and decide for all.
    Index run(const Team& team) {
        const Index tried = plan_.sources > 0 ? std::min(batch_.count, team.size()) : 0;
        if (within_budget(tried, team)) {
            separately(tried, batch_.count, {}, team);
        } else {
            for (Index begin = 0; begin < batch_.count; begin += plan_.sources) {
                together(begin, std::min(batch_.count, begin + plan_.sources), team);
            }
        }
        return work_.products();
    }

  private:
    // Better guesses than the batch has, on the box, for the sources from `first` on.
    struct Guesses {
        const Complex* fields;
        Index first;
    };

    bool within_budget(Index count, const Team& team) {
        // A solve that is cut short must not leave its progress, which depends on timing.
        const Buffer<Complex> kept(batch_.fields, batch_.warm ? count * kernel_->shape.cells() : 0);
        work_.limit_to(plan_.cost * static_cast<double>(count * box_.shape.cells()));
        separately(0, count, {}, team);
        const bool within = !work_.over_budget();
        if (!within) {
            std::copy_n(kept.data(), kept.size(), batch_.fields);
        }
        work_.lift_limit();
        return within;
    }

    void together(Index begin, Index end, const Team& team) const {
        const Index count = end - begin;
        const Index cells = box_.shape.cells();
        Buffer<Complex> incident(count * cells);
        Buffer<Complex> u(count * cells, 0.0);
        team.for_each(count, [&](Index i) {
            incident_field(batch_, begin + i, box_, &incident[i * cells], team.alone());
            if (batch_.warm) {
                const Complex* field = batch_.fields + ((begin + i) * kernel_->shape.cells());
                std::copy_n(cut_out(field, kernel_->shape, box_).data(), cells, &u[i * cells]);
            }
        });
        solve_shared(*solver_, plan_, {incident.data(), count, cells}, {u.data(), count, cells},
                     accuracy_.tolerance, team);
        separately(begin, end, {u.data(), begin}, team);
    }

    void separately(Index begin, Index end, Guesses guesses, const Team& team) const {
        // A thread to a source is best. On a large grid, the sources that would leave
        // most threads idle at the end are shared instead.
        const Index rest = (end - begin) % team.size();
        const bool large = box_.shape.cells() >= Index{128} * 128;
        const Index own = end - begin - (large && 2 * rest <= team.size() ? rest : 0);
        // The waves of point receivers are costly to compute or read, so sources share them.
        const bool shared = batch_.receivers != nullptr && batch_.receivers->has_points();
        const Index room = std::min<Index>(batch_.room / team.size(), Index{128} * 1024 * 1024) /
                           (Index{sizeof(Complex)} * kernel_->shape.cells());
        const Index most = shared && batch_.receivers->costly() ? 64 : 16;
        const Index size =
            std::clamp<Index>(std::min(own / (2 * team.size()), room), 1, shared ? most : 1);
        team.for_each(ceil_div(own, size), [&](Index i) {
            solve_and_measure(begin + (i * size), begin + std::min(own, (i + 1) * size), guesses,
                              team.alone());
        });
        for (Index n = begin + own; n < end; ++n) {
            solve_and_measure(n, n + 1, guesses, team);
        }
    }

    void solve_and_measure(Index begin, Index end, Guesses guesses, const Team& team) const {
        const Index cells = kernel_->shape.cells();
        Buffer<Complex> densities(batch_.receivers == nullptr ? 0 : (end - begin) * cells);
        for (Index n = begin; n < end; ++n) {
            Complex* field = batch_.receivers == nullptr ? batch_.fields + (n * cells)
                                                         : &densities[(n - begin) * cells];
            if (guesses.fields != nullptr) {
                paste(guesses.fields + ((n - guesses.first) * box_.shape.cells()), box_, field,
                      kernel_->shape);
            }
            try {
                solve(n, field, batch_.warm || guesses.fields != nullptr, team);
            } catch (const OverBudget&) {
                return; // Leaving a parallel loop by an exception would end the whole job.
            }
            if (batch_.receivers != nullptr) {
                product(cells, q_, field, field);
            }
        }
        if (batch_.receivers != nullptr) {
            const Index receivers = batch_.receivers->size();
            batch_.receivers->measure({densities.data(), end - begin, cells}, box_,
                                      {batch_.values + (begin * receivers), end - begin, receivers},
                                      team);
        }
    }

    void solve(Index source, Complex* field, bool warm, const Team& team) const {
        const Shape grid = kernel_->shape;
        Buffer<Complex> incident(box_.shape.cells());
        incident_field(batch_, source, box_, incident.data(), team);
        if (!cropped_) {
            solver_->solve(incident.data(), field, warm, accuracy_, team);
            return;
        }
        Buffer<Complex> u = warm ? cut_out(field, grid, box_) : Buffer<Complex>(box_.shape.cells());
        solver_->solve(incident.data(), u.data(), warm, accuracy_, team);
        std::fill_n(field, grid.cells(), Complex{});
        paste(u.data(), box_, field, grid);
        if (batch_.fields != nullptr) {
            extend(source, field, team);
            paste(u.data(), box_, field, grid);
        }
    }

    // field = incident + K (q field), on the whole grid.
    void extend(Index source, Complex* field, const Team& team) const {
        const Shape grid = kernel_->shape;
        Buffer<Complex> scattered(grid.cells());
        kernel_->potentials.exact->scatter(q_, field, scattered.data(), team);
        incident_field(batch_, source, {0, 0, grid}, field, team);
        combine(grid.cells(), field, 1.0, scattered.data(), field, team);
    }

    const Kernel* kernel_;
    const Complex* q_;
    Batch batch_;
    Accuracy accuracy_;
    Box box_;
    Work work_;
    SharedPlan plan_;
    Buffer<Complex> cropped_q_;
    std::unique_ptr<Potentials> cropped_;
    std::unique_ptr<Solver> solver_;
};

void scatter_from_nothing(const Batch& batch, Shape grid, const Team& team) {
    if (batch.fields != nullptr) {
        team.for_each(batch.count, [&](Index n) {
            incident_field(batch, n, {0, 0, grid}, batch.fields + (n * grid.cells()), team.alone());
        });
    } else {
        std::fill_n(batch.values, batch.count * batch.receivers->size(), Complex{});
    }
}

} // namespace

Index scatter(const Kernel& kernel, const Complex* q, const Batch& batch, Accuracy accuracy,
              const Team& team) {
    const Box support = support_of(q, kernel.shape);
    if (support.shape.cells() == 0 || batch.count == 0) {
        scatter_from_nothing(batch, kernel.shape, team);
        return 0;
    }
    return Job(kernel, q, support, batch, accuracy, team).run(team);
}

void measure(const Antennas& receivers, const Complex* q, blas::Matrix<const Complex> fields,
             blas::Matrix<Complex> values, const Team& team) {
    receivers.measure(q, fields, support_of(q, receivers.shape()), values, team);
}

} // namespace kalscat
