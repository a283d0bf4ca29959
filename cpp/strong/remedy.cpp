#include "strong/remedy.hpp"

#include "support/vectors.hpp"

namespace kalscat {

std::vector<Offer> offers_for(const Equation& equation, Demand demand) {
    std::vector<Offer> offers;
    // The dearer to fail with come later. One that promises no gain on a later one is left out.
    for (const auto make : {sparsifying_preconditioner, shifted_kernel, shared_krylov_space}) {
        if (std::optional<Offer> offer = make(equation, demand)) {
            while (!offers.empty() &&
                   offers.back().total(demand.sources) >= offer->total(demand.sources)) {
                offers.pop_back();
            }
            offers.push_back(std::move(*offer));
        }
    }
    return offers;
}

std::vector<bool> refine(const Remedy& remedy, const Equation& equation,
                         std::vector<Solver>& solvers, bool warm, Index room, const Team& team) {
    const Index cells = equation.field_size();
    const auto count = static_cast<Index>(solvers.size());
    Buffer<ComplexF> storage(count * cells);
    std::vector<bool> solved(count, false);
    std::vector<Request> requests;
    requests.reserve(count);
    for (Solver& solver : solvers) {
        requests.push_back({&solver, unlimited, 0});
    }
    for (bool first = true; !requests.empty(); first = false) {
        const auto rows = static_cast<Index>(requests.size());
        const blas::Matrix<ComplexF> sides{storage.data(), rows, cells};
        std::vector<double> sizes(rows, 0);
        const Team each = team.alone_unless(rows == 1);
        team.for_each(rows, [&](Index n) {
            Solver& solver = *requests[n].solver;
            if (!first) {
                solver.add(requests[n].size, sides.row(n));
            }
            if (!requests[n].reached || !solver.trusts_recurrence()) {
                Buffer<Complex> r(cells);
                sizes[n] =
                    first ? solver.start(warm, r.data(), each) : solver.residual(r.data(), each);
                scaled_copy(cells, 1 / sizes[n], r.data(), sides.row(n));
            }
            solver.report(sizes[n]);
        });
        std::vector<Request> next;
        for (Index n = 0; n < rows; ++n) {
            Solver& solver = *requests[n].solver;
            if (sizes[n] <= solver.target()) {
                solved[&solver - solvers.data()] = true;
            } else if (sizes[n] < 0.7 * requests[n].size) {
                if (const auto row = static_cast<Index>(next.size()); row < n) {
                    std::copy_n(sides.row(n), cells, sides.row(row));
                }
                next.push_back({&solver, sizes[n], solver.reduction_for(sizes[n])});
            }
        }
        requests = std::move(next);
        if (!requests.empty()) {
            remedy.correct(equation, requests,
                           sides.row_range(0, static_cast<Index>(requests.size())), room, team);
        }
    }
    return solved;
}

} // namespace kalscat
