// The volume potential K on a box of two or three dimensions, in either precision.
#pragma once

#include "equations/kernel_weights.hpp"
#include "support/fft.hpp"
#include "support/lane_dispatch.hpp"

#include <memory>

namespace kalscat {

// Its arrays hold a field's components one after another.
template <class Value> class Potential {
  public:
    Potential() = default;
    Potential(const Potential&) = delete;
    Potential& operator=(const Potential&) = delete;
    virtual ~Potential() = default;

    // out = K (q u), or K u if q is null. `out` may be `u`.
    void scatter(const Value* q, const Value* u, Value* out, const Team& team) const {
        apply(q, u, nullptr, out, team);
    }
    // out = u - K (q u)
    void lippmann_schwinger(const Value* q, const Value* u, Value* out, const Team& team) const {
        apply(q, u, u, out, team);
    }
    // The first of those without a minuend, and else the minuend less it.
    virtual void apply(const Value* q, const Value* u, const Value* minuend, Value* out,
                       const Team& team) const = 0;
};

// `symbol` is the circulant_symbol for the box.
std::unique_ptr<Potential<Complex>> double_potential(const Tensor& symbol, Shape box);
// Here any period will do that holds the box. `lanes` may not exceed widest_lanes().
std::unique_ptr<Potential<ComplexF>> single_potential(const Tensor& symbol, Shape box,
                                                      Index lanes = widest_lanes());

// How many of `count` items a thread takes at a time: a few turns each, to even out the load.
inline Index turn_size(Index count, const Team& team) {
    return team.size() == 1 ? count : ceil_div(count, 4 * team.size());
}

// The potential of one box in both precisions.
struct Potentials {
    Potentials(const Tensor& symbol, Shape box)
        : shape(box), single(single_potential(symbol, box)), exact(double_potential(symbol, box)) {}
    Potentials(const Tensor& weights, Shape box, const Team& team)
        : Potentials(circulant_symbol(weights, box, team), box) {}

    Shape shape;
    std::unique_ptr<Potential<ComplexF>> single;
    std::unique_ptr<Potential<Complex>> exact;
};

// All that depends on the wavenumber and the grid but not on the medium.
struct Kernel {
    Kernel(std::shared_ptr<const Physics> equation, Complex wavenumber_per_cell, Shape grid,
           const Team& team)
        : physics(std::move(equation)), kh(wavenumber_per_cell), shape(grid),
          weights(kernel_weights(*physics, kh, shape, team)), potentials(weights, shape, team) {}

    [[nodiscard]] Shape period(Shape box) const { return circulant_period(box, physics->count()); }
    [[nodiscard]] Index field_size() const { return physics->count() * shape.cells(); }

    std::shared_ptr<const Physics> physics;
    Complex kh;
    Shape shape;
    Tensor weights;
    Potentials potentials;
};

} // namespace kalscat
