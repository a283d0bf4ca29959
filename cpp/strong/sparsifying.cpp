// The sparsifying preconditioner for the plane, under GMRES. Its factors are far larger than any
// cache, so one pass through them serves a source in each SIMD lane.
#include "forward/krylov.hpp"
#include "strong/dissection.hpp"
#include "strong/remedy.hpp"
#include "strong/stencils.hpp"
#include "support/denormals.hpp"
#include "support/lane_dispatch.hpp"

#include <cmath>

namespace kalscat {
namespace {

constexpr Index most_lanes = 16;
constexpr Index fewest_steps = 6; // of a cycle, where memory is short
constexpr Index most_steps = 60;
// Below this reduction, a step that gains little has met the rounding, and a new cycle does better.
constexpr double rounding_from = 1e-3;
constexpr Index step_bytes = 16;        // per cell: a vector of the basis, and its direction
constexpr Index lane_bytes = 8;         // per cell
constexpr double factoring_bytes = 250; // per cell, beside the factors

Shape with_layers(Shape box) {
    return box.mapped([](Index n) { return n + (2 * absorbing_cells); });
}

Dissection factored(const Equation& equation, const WaveStencils& stencils, const Team& team) {
    const Shape box = equation.shape;
    const Shape grid = with_layers(box);
    Buffer<Symmetric> columns(grid.cells(), stencils.tuned(0));
    team.for_each(box.nx, [&](Index x) {
        Symmetric* row = &columns[((x + absorbing_cells) * grid.ny) + absorbing_cells];
        const Complex* q = equation.exact.q + (x * box.ny);
        for (Index y = 0; y < box.ny; ++y) {
            row[y] = y > 0 && q[y] == q[y - 1] ? row[y - 1] : stencils.tuned(q[y]);
        }
    });
    const auto along_x = second_difference(grid.nx, equation.kh);
    const auto along_y = second_difference(grid.ny, equation.kh);
    const Stencil entry = [&](Index x, Index y, Index dx, Index dy) {
        const Symmetric& column = columns[((x + dx) * grid.ny) + y + dy];
        const Complex by_x = along_x[x][dx + 1];
        const Complex by_y = along_y[y][dy + 1];
        const Complex sum = (dy == 0 ? by_x : 0) + (dx == 0 ? by_y : 0);
        const Complex own = dx == 0 && dy == 0 ? column[0] : 0;
        return ComplexF(own + (column[1] * sum) + (column[2] * by_x * by_y));
    };
    return {grid, entry, team};
}

// out = (alpha - beta q)^-1 alpha in, for each of several fields on the box.
struct Task {
    const Dissection* factors;
    Shape box;
    Symmetric alpha;
    std::vector<const ComplexF*> in;
    std::vector<ComplexF*> out;
    float* lanes; // room for the grid with its layers
};

template <int Width> class Preconditioning {
  public:
    using L = Lanes<Width>;

    KALSCAT_INLINE explicit Preconditioning(const Task& task)
        : t_(&task), grid_(with_layers(task.box)), x_(reinterpret_cast<L*>(task.lanes)),
          rows_(4 * grid_.ny, L{}) {}

    KALSCAT_INLINE void run() {
        const FlushDenormals flush;
        const Shape box = t_->box;
        std::fill_n(x_, (absorbing_cells - 1) * grid_.ny, L{});
        for (Index x = -1; x < box.nx + absorbing_cells; ++x) {
            if (x + 1 < box.nx) {
                load(x + 1);
            }
            multiply_by_alpha(x);
        }
        t_->factors->solve(x_);
        for (Index x = 0; x < box.nx; ++x) {
            store(x);
        }
    }

  private:
    // The last three rows of the input are kept, beside one of zeros.
    KALSCAT_INLINE L* input_row(Index x) {
        return &rows_[(x < 0 || x >= t_->box.nx ? 3 : x % 3) * grid_.ny];
    }

    KALSCAT_INLINE void load(Index x) {
        const Index width = t_->box.ny;
        L* row = input_row(x) + absorbing_cells;
        for (Index y = 0; y < width; y += Width) {
            std::array<L, Width> tile{};
            for (std::size_t n = 0; n < std::min(t_->in.size(), tile.size()); ++n) {
                tile[n] = load_lanes<Width>(t_->in[n] + (x * width) + y, width - y);
                swap_layout(tile[n]);
            }
            transpose_lanes(tile);
            for (Index n = 0; n < Width; ++n) {
                if (const Index cell = y + number_in<Width>(n); cell < width) {
                    row[cell] = tile[n];
                }
            }
        }
    }

    KALSCAT_INLINE void store(Index x) {
        const Index width = t_->box.ny;
        const L* row = x_ + ((x + absorbing_cells) * grid_.ny) + absorbing_cells;
        for (Index y = 0; y < width; y += Width) {
            std::array<L, Width> tile;
            for (Index n = 0; n < Width; ++n) {
                tile[n] = row[y + number_in<Width>(n)]; // Beyond the row lie the layers.
            }
            transpose_lanes(tile);
            for (std::size_t n = 0; n < std::min(t_->out.size(), tile.size()); ++n) {
                swap_layout(tile[n]);
                store_lanes(tile[n], t_->out[n] + (x * width) + y, width - y);
            }
        }
    }

    KALSCAT_INLINE void multiply_by_alpha(Index x) {
        const ComplexF own(t_->alpha[0]);
        const ComplexF mixed(t_->alpha[2]);
        const L* before = input_row(x - 1);
        const L* here = input_row(x);
        const L* after = input_row(x + 1);
        L* out = x_ + ((x + absorbing_cells) * grid_.ny);
        out[0] = out[grid_.ny - 1] = L{};
        std::array<L, 3> along_x{}; // second differences, round y
        for (Index y = 1; y + 1 < grid_.ny; ++y) {
            along_x = {along_x[1], along_x[2], before[y + 1] + after[y + 1] - (here[y + 1] * 2.0F)};
            const L along_y = here[y - 1] + here[y + 1] - (here[y] * 2.0F);
            out[y] = (here[y] * own) + along_x[1] + along_y +
                     ((along_x[0] + along_x[2] - (along_x[1] * 2.0F)) * mixed);
        }
    }

    const Task* t_;
    Shape grid_;
    L* x_;
    Buffer<L> rows_;
};

class Sparsifying final : public Remedy {
  public:
    Sparsifying(const Equation& equation, const Team& team)
        : box_(equation.shape), stencils_(equation.kh),
          factors_(factored(equation, stencils_, team)) {}

    [[nodiscard]] Index bytes() const override { return factors_.bytes(); }

    [[nodiscard]] Grouping grouping(Index room) const override {
        const Index each = group_bytes_per_cell + lane_bytes + (fewest_steps * step_bytes);
        return {std::clamp<Index>(room / (each * box_.cells()), 1, widest_lanes())};
    }

    void correct(const Equation& /*equation*/, std::vector<Request>& requests,
                 blas::Matrix<ComplexF> sides, Index room, const Team& team) const override {
        const Index cells = box_.cells();
        const Index fitting =
            ((room / (sides.rows * cells)) - group_bytes_per_cell - lane_bytes) / step_bytes;
        const Index last_step = std::clamp(fitting, fewest_steps, most_steps);
        std::vector<Cycle> cycles;
        cycles.reserve(sides.rows);
        for (Index n = 0; n < sides.rows; ++n) {
            cycles.push_back({n, {cells, sides.row(n), team}, {}});
        }
        // Four lanes would round in another way, since they have no fused multiplication.
        const Index lanes = std::min<Index>(widest_lanes(), sides.rows > 8 ? 16 : 8);
        Buffer<float> work(2 * lanes * with_layers(box_).cells());
        while (!cycles.empty()) {
            team.check();
            Task task{&factors_, box_, stencils_.alpha(), {}, {}, work.data()};
            for (Cycle& cycle : cycles) {
                task.in.push_back(cycle.space.basis().back().data());
                task.out.push_back(cycle.directions.emplace_back(cells).data());
            }
            run_on_lanes<Preconditioning>(lanes, task);
            std::vector<Cycle> unfinished;
            for (Cycle& cycle : cycles) {
                Request& request = requests[cycle.row];
                Buffer<ComplexF> image(cells);
                request.solver->apply(cycle.directions.back().data(), image.data(), team);
                const double before = cycle.space.reduction();
                cycle.space.extend(std::move(image), team);
                const double left = cycle.space.reduction();
                request.solver->report(left * request.size);
                request.reached = left <= request.reduction;
                const bool rounding = left < rounding_from && left > before / 2;
                if (left > request.reduction && !rounding && cycle.space.steps() < last_step) {
                    unfinished.push_back(std::move(cycle));
                } else {
                    cycle.space.solution(cycle.directions, sides.row(cycle.row), team);
                }
            }
            cycles = std::move(unfinished);
        }
    }

  private:
    struct Cycle {
        Index row;
        Arnoldi<ComplexF> space;
        std::vector<Buffer<ComplexF>> directions;
    };

    Shape box_;
    WaveStencils stencils_;
    Dissection factors_;
};

} // namespace

std::optional<Offer> sparsifying_preconditioner(const Equation& equation, Demand demand) {
    const Shape grid = with_layers(equation.shape);
    const auto cells = static_cast<double>(grid.cells());
    const double entries = Dissection::entries_for(grid);
    if (equation.shape.volume || !equation.is_scalar() || std::abs(equation.kh) >= pi ||
        cells > 2e9 ||
        (8 * entries) + (factoring_bytes * cells) > static_cast<double>(demand.room)) {
        return std::nullopt;
    }
    const auto product = static_cast<double>(circulant_period(equation.shape).cells());
    const auto side = static_cast<double>(std::min(grid.nx, grid.ny));
    const auto together = static_cast<double>(std::min(most_lanes, ceil_div(demand.sources, 2)));
    const double per_product = 2 + (0.5 * entries / (product * together));
    return Offer{
        (600 + side) * cells / product, per_product * (1 + (0.6 * demand.digits)), per_product,
        [&equation](const Team& team) { return std::make_shared<Sparsifying>(equation, team); }};
}

} // namespace kalscat
