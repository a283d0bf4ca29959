// What solves a medium that is too strong for plain iterations.
#pragma once

#include "forward/solver.hpp"
#include "support/blas.hpp"

#include <functional>
#include <optional>
#include <vector>

namespace kalscat {

// A correction that a source needs. Its residual has the norm `size`, and comes scaled to one.
struct Request {
    Solver* solver;
    double size;
    double reduction;
    bool reached = false; // as the remedy's own recurrence saw it
};

// How many sources a remedy takes at a time.
struct Grouping {
    Index most = 1;
    bool on_whole_team = false; // or else each thread has a group of its own
};

// It holds no state of a solve, so threads share it, and it may serve nearby media too.
class Remedy {
  public:
    Remedy() = default;
    Remedy(const Remedy&) = delete;
    Remedy& operator=(const Remedy&) = delete;
    virtual ~Remedy() = default;

    [[nodiscard]] virtual Index bytes() const = 0;
    // `room` is the bytes that each thread may take.
    [[nodiscard]] virtual Grouping grouping(Index room) const = 0;
    // Replaces each row of `sides`, a residual, by the correction for it.
    virtual void correct(const Equation& equation, std::vector<Request>& requests,
                         blas::Matrix<ComplexF> sides, Index room, const Team& team) const = 0;
};

// What a batch of solves asks for, and may take.
struct Demand {
    Index sources;
    double digits;
    Index room; // in bytes
};

// A remedy before it is made. Costs are in the time of one product with K in single precision.
// They are measured, and depend on neither machine nor threads, so that the choice repeats.
struct Offer {
    double set_up;
    double per_source;
    double per_product; // what a product costs with the remedy's own work beside it
    std::function<std::shared_ptr<const Remedy>(const Team&)> make;
    bool lasts = true; // whether it is worth keeping for a nearby medium

    [[nodiscard]] double total(Index sources) const {
        return set_up + (per_source * static_cast<double>(sources));
    }
};

// Each is empty if it does not suit the medium or fit in the room.
std::optional<Offer> sparsifying_preconditioner(const Equation& equation, Demand demand);
std::optional<Offer> shifted_kernel(const Equation& equation, Demand demand);
std::optional<Offer> shared_krylov_space(const Equation& equation, Demand demand);

// The offers in the order in which to try them, each dearer than the last.
std::vector<Offer> offers_for(const Equation& equation, Demand demand);

// Refines the fields of a group of sources for as long as the remedy makes progress.
// Returns which of them have met their tolerance.
std::vector<bool> refine(const Remedy& remedy, const Equation& equation,
                         std::vector<Solver>& solvers, bool warm, Index room, const Team& team);

// For each source of a group: its incident and total fields, and its residual.
inline constexpr Index group_bytes_per_cell = 40;

} // namespace kalscat
