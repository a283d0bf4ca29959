#include "forward/scatter.hpp"

#include "support/vectors.hpp"

#include <deque>

namespace kalscat {
namespace {

// The bounding box of the cells where q is not zero; empty if there are none.
Box support_of(Contrast<Complex> contrast) {
    const Shape grid = contrast.shape;
    Box low{grid.nx, grid.ny, {}, grid.nz};
    Box high; // one past the last cell
    for (Index row = 0; row < contrast.layers * grid.rows(); ++row) {
        const Box place = Box{0, 0, grid}.row(row % grid.rows());
        for (Index j = 0; j < grid.ny; ++j) {
            if (contrast.q[(row * grid.ny) + j] != 0.0) {
                low = {std::min(low.x0, place.x0),
                       std::min(low.y0, j),
                       {},
                       std::min(low.z0, place.z0)};
                high = {std::max(high.x0, place.x0 + 1),
                        std::max(high.y0, j + 1),
                        {},
                        std::max(high.z0, place.z0 + 1)};
            }
        }
    }
    low.shape = {high.x0 - low.x0, high.y0 - low.y0, high.z0 - low.z0, grid.volume};
    return high.x0 == 0 ? Box{} : low;
}

// A box within each of so many arrays on a grid.
struct Window {
    Shape grid;
    Box box;
    Index layers;

    [[nodiscard]] Index size() const { return layers * box.shape.cells(); }

    void cut_out(const Complex* whole, Complex* part) const {
        for (Index i = 0; i < layers * box.shape.rows(); ++i) {
            std::copy_n(whole + start(i), box.shape.ny, part + (i * box.shape.ny));
        }
    }

    void paste(const Complex* part, Complex* whole) const {
        for (Index i = 0; i < layers * box.shape.rows(); ++i) {
            std::copy_n(part + (i * box.shape.ny), box.shape.ny, whole + start(i));
        }
    }

    [[nodiscard]] Index start(Index row) const {
        return (row / box.shape.rows() * grid.cells()) +
               box.row(row % box.shape.rows()).start(grid);
    }
};

void incident_field(const Batch& batch, Index n, Box box, Complex* out, const Team& team) {
    const Antennas& sources = *batch.sources;
    if (batch.incident == nullptr) {
        sources.field(batch.first + n, box, out, team);
        return;
    }
    Window{sources.grid(), box, sources.components()}.cut_out(
        batch.incident + (n * sources.shape().cells()), out);
}

Index fields_in(Index room, Index field_size) {
    const Index bytes = std::min<Index>(room, Index{128} * 1024 * 1024);
    return std::max<Index>(1, bytes / (Index{sizeof(Complex)} * field_size));
}

// A way to go about a batch, and the products that each source may take that way.
struct Attempt {
    // The first sources stand for all. The others' limit only guards against their being atypical.
    static constexpr Index judged = 2;

    const Remedy* remedy = nullptr;
    double for_judged = unlimited;
    double for_others = unlimited;
    Index room = 0; // for the work of one thread, or of a group on the whole team

    [[nodiscard]] double limit(Index source) const {
        return source < judged ? for_judged : for_others;
    }
};

// A batch of solves in one medium, which is cropped to its support where that shortens the
// transforms.
class Job {
  public:
    Job(const Kernel& kernel, Contrast<Complex> q, Box support, const Batch& batch,
        Accuracy accuracy, Tally& tally, const Team& team)
        : kernel_(&kernel), q_(q), batch_(batch), accuracy_(accuracy),
          window_{kernel.shape, {0, 0, kernel.shape}, q.components}, tally_(&tally),
          measured_at_once_(fields_in(batch.room / team.size(), kernel.field_size())) {
        // Extending a cropped field to the whole grid costs one more product.
        const double worthwhile = batch.fields != nullptr ? 0.6 : 0.9;
        if (static_cast<double>(kernel.period(support.shape).cells()) <
            worthwhile * static_cast<double>(kernel.period(kernel.shape).cells())) {
            window_.box = support;
            const Window layers{kernel.shape, support, q.layers};
            cropped_q_ = Buffer<Complex>(layers.size());
            layers.cut_out(q.q, cropped_q_.data());
            q = {cropped_q_.data(), support.shape, q.components, q.layers};
            cropped_ = std::make_unique<Potentials>(kernel.weights, support.shape, team);
        }
        equation_ =
            std::make_unique<Equation>(kernel, cropped_ ? *cropped_ : kernel.potentials, q, team);
    }

    [[nodiscard]] const Equation& equation() const { return *equation_; }
    [[nodiscard]] Box box() const { return window_.box; }

    // Solves all sources with a remedy, or plainly, unless they take more products each than
    // `judged` and `others`. Returns the mean of their products, or nothing.
    std::optional<double> attempt(const Remedy* remedy, double judged, double others,
                                  const Team& team) {
        const auto cells = static_cast<double>(window_.size());
        const Index room =
            std::max<Index>(0, batch_.room - (remedy != nullptr ? remedy->bytes() : 0));
        Attempt attempt{remedy, judged, others, room / std::min(team.size(), batch_.count)};
        const Grouping groups = remedy != nullptr ? remedy->grouping(attempt.room) : Grouping{};
        attempt.room = groups.on_whole_team ? room : attempt.room;
        const Index round = std::max(Attempt::judged, team.size() * groups.most);
        const Index first = judged < unlimited ? std::min(batch_.count, round) : 0;
        // Solves that are cut short must not leave their progress, which depends on timing.
        const Buffer<Complex> kept(batch_.fields, batch_.warm ? first * kernel_->field_size() : 0);
        tally_->begin_attempt();
        in_groups(0, first, attempt, groups, team);
        if (tally_->abandoned) {
            std::copy_n(kept.data(), kept.size(), batch_.fields);
            return std::nullopt;
        }
        in_groups(first, batch_.count, attempt, groups, team);
        if (tally_->abandoned) {
            batch_.warm = false;
            return std::nullopt;
        }
        return static_cast<double>(tally_->cells) / (cells * static_cast<double>(batch_.count));
    }

  private:
    // What a remedy has made of the sources from `first` on.
    struct Refined {
        Index first = 0;
        Buffer<Complex> fields; // on the box
        std::vector<bool> solved;
    };

    void in_groups(Index begin, Index end, const Attempt& attempt, Grouping groups,
                   const Team& team) const {
        if (groups.on_whole_team) {
            for (Index first = begin; first < end; first += groups.most) {
                const Index last = std::min(end, first + groups.most);
                const Refined refined = refine_all(first, last, attempt, groups.most, team);
                Attempt each = attempt;
                each.room /= team.size();
                share_out(first, last, 1, team, [&](Index from, Index to, const Team& part) {
                    solve_and_measure(from, to, each, refined, part);
                });
            }
            return;
        }
        share_out(begin, end, groups.most, team, [&](Index from, Index to, const Team& part) {
            try {
                const Refined refined =
                    attempt.remedy ? refine_all(from, to, attempt, groups.most, part) : Refined{};
                solve_and_measure(from, to, attempt, refined, part);
            } catch (const OverBudget&) {
                return; // Leaving a parallel loop by an exception would end the whole job.
            } catch (const ConvergenceError&) {
                if (attempt.for_judged == unlimited) {
                    throw;
                }
                tally_->abandoned = true; // Another way is still to be tried.
            }
        });
    }

    // Calls body(begin, end, team) for parts of the sources, of `together` or more if it can.
    template <class Body>
    void share_out(Index begin, Index end, Index together, const Team& team,
                   const Body& body) const {
        // A thread to a source is best. On a large grid, the sources that would leave
        // most threads idle at the end are shared instead.
        const Index rest = (end - begin) % team.size();
        const bool large = window_.size() >= Index{128} * 128;
        const bool leave = large && 2 * rest <= team.size() && (together == 1 || end - begin == 1);
        const Index own = end - begin - (leave ? rest : 0);
        // The waves of point receivers are costly to compute or read, so sources share them.
        const bool shared = batch_.receivers != nullptr && batch_.receivers->has_points();
        const Index most = shared && batch_.receivers->costly() ? 64 : 16;
        const Index measured = std::clamp<Index>(
            std::min(own / (2 * team.size()), measured_at_once_), 1, shared ? most : 1);
        const Index turns = team.size() * ceil_div(own, team.size() * together);
        const Index size = std::max(measured / together * together,
                                    ceil_div(std::max<Index>(own, 1), std::max<Index>(turns, 1)));
        team.for_each(ceil_div(own, size), [&](Index i) {
            if (!tally_->abandoned) {
                body(begin + (i * size), begin + std::min(own, (i + 1) * size), team.alone());
            }
        });
        for (Index n = begin + own; n < end && !tally_->abandoned; ++n) {
            body(n, n + 1, team);
        }
    }

    [[nodiscard]] Refined refine_all(Index begin, Index end, const Attempt& attempt, Index together,
                                     const Team& team) const {
        const Index cells = window_.size();
        Refined refined{begin, Buffer<Complex>((end - begin) * cells), {}};
        for (Index first = begin; first < end; first += together) {
            const Index count = std::min(together, end - first);
            Complex* u = &refined.fields[(first - begin) * cells];
            Buffer<Complex> incident(count * cells);
            team.for_each(count, [&](Index i) {
                incident_field(batch_, first + i, box(), &incident[i * cells], team.alone());
                if (batch_.warm) {
                    const Complex* field = batch_.fields + ((first + i) * kernel_->field_size());
                    window_.cut_out(field, u + (i * cells));
                }
            });
            std::deque<Work> work;
            std::vector<Solver> solvers;
            solvers.reserve(count);
            for (Index i = 0; i < count; ++i) {
                solvers.emplace_back(*equation_, &incident[i * cells], u + (i * cells), accuracy_,
                                     work.emplace_back(*tally_, attempt.limit(first + i), cells),
                                     team);
            }
            const std::vector<bool> solved =
                refine(*attempt.remedy, *equation_, solvers, batch_.warm, attempt.room, team);
            refined.solved.insert(refined.solved.end(), solved.begin(), solved.end());
        }
        return refined;
    }

    void solve_and_measure(Index begin, Index end, const Attempt& attempt, const Refined& refined,
                           const Team& team) const {
        if (batch_.receivers == nullptr) {
            for (Index n = begin; n < end; ++n) {
                solve(n, batch_.fields + (n * kernel_->field_size()), attempt, refined, team);
            }
            return;
        }
        const Index cells = kernel_->field_size();
        const Index receivers = batch_.receivers->size();
        const Index most = batch_.receivers->has_points() ? measured_at_once_ : 1;
        Buffer<Complex> densities(std::min(most, end - begin) * cells);
        for (Index first = begin; first < end; first += most) {
            const Index count = std::min(most, end - first);
            for (Index i = 0; i < count; ++i) {
                solve(first + i, &densities[i * cells], attempt, refined, team);
                q_.currents(&densities[i * cells], &densities[i * cells], team);
            }
            batch_.receivers->measure({densities.data(), count, cells}, box(),
                                      {batch_.values + (first * receivers), count, receivers},
                                      team);
        }
    }

    void solve(Index source, Complex* field, const Attempt& attempt, const Refined& refined,
               const Team& team) const {
        const Index cells = window_.size();
        Buffer<Complex> own(cropped_ ? cells : 0);
        Complex* u = cropped_ ? own.data() : field;
        const bool is_refined = !refined.solved.empty();
        if (is_refined) {
            std::copy_n(&refined.fields[(source - refined.first) * cells], cells, u);
        } else if (cropped_ && batch_.warm) {
            window_.cut_out(field, u);
        }
        if (!is_refined || !refined.solved[source - refined.first]) {
            Buffer<Complex> incident(cells);
            incident_field(batch_, source, box(), incident.data(), team);
            Work work(*tally_, attempt.limit(source), cells);
            Solver(*equation_, incident.data(), u, accuracy_, work, team)
                .solve(is_refined || batch_.warm, attempt.room, team);
        }
        if (cropped_) {
            std::fill_n(field, kernel_->field_size(), Complex{});
            window_.paste(u, field);
            if (batch_.fields != nullptr) {
                extend(source, field, team);
                window_.paste(u, field);
            }
        }
    }

    // field = incident + K (q field), on the whole grid.
    void extend(Index source, Complex* field, const Team& team) const {
        Buffer<Complex> scattered(kernel_->field_size());
        q_.convolve(*kernel_->potentials.exact, field, nullptr, scattered.data(), team);
        incident_field(batch_, source, {0, 0, kernel_->shape}, field, team);
        combine(scattered.size(), field, 1.0, scattered.data(), field, team);
    }

    const Kernel* kernel_;
    Contrast<Complex> q_;
    Batch batch_;
    Accuracy accuracy_;
    Window window_; // of a field
    Tally* tally_;
    Index measured_at_once_; // the most fields that a thread holds on the whole grid
    Buffer<Complex> cropped_q_;
    std::unique_ptr<Potentials> cropped_;
    std::unique_ptr<Equation> equation_;
};

void scatter_from_nothing(const Batch& batch, Shape grid, const Team& team) {
    if (batch.fields != nullptr) {
        team.for_each(batch.count, [&](Index n) {
            incident_field(batch, n, {0, 0, grid},
                           batch.fields + (n * batch.sources->shape().cells()), team.alone());
        });
    } else {
        std::fill_n(batch.values, batch.count * batch.receivers->size(), Complex{});
    }
}

} // namespace

Experience scatter(const Kernel& kernel, Contrast<Complex> q, const Batch& batch, Accuracy accuracy,
                   Experience experience, Tally& tally, const Team& team) {
    const Box support = support_of(q);
    if (support.shape.cells() == 0 || batch.count == 0) {
        scatter_from_nothing(batch, kernel.shape, team);
        return experience;
    }
    Job job(kernel, q, support, batch, accuracy, tally, team);
    const Demand demand{batch.count, -std::log10(accuracy.tolerance), batch.room};
    const Attempter attempt = [&](const Remedy* remedy, double judged, double others) {
        return job.attempt(remedy, judged, others, team);
    };
    return choose(offers_for(job.equation(), demand), attempt, batch.count, job.box(),
                  std::move(experience), team);
}

void measure(const Antennas& receivers, Contrast<Complex> q, blas::Matrix<const Complex> fields,
             blas::Matrix<Complex> values, const Team& team) {
    const Box support = support_of(q);
    if (!q.has_edges()) {
        receivers.measure(q.q, fields, support, values, team);
        return;
    }
    team.for_ranges(fields.rows, 4, [&](Index begin, Index end) {
        Buffer<Complex> densities((end - begin) * fields.columns);
        for (Index n = begin; n < end; ++n) {
            q.currents(fields.row(n), &densities[(n - begin) * fields.columns], team.alone());
        }
        receivers.measure({densities.data(), end - begin, fields.columns}, support,
                          values.row_range(begin, end), team.alone());
    });
}

} // namespace kalscat
