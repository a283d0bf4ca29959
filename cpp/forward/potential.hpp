// The volume potential K on a box of two or three dimensions, in either precision.
#pragma once

#include "forward/weights.hpp"
#include "support/fft.hpp"
#include "support/lane_dispatch.hpp"

#include <memory>

namespace kalscat {

// The circulant's period for a box. Even weights let its two ends share an entry.
inline Shape circulant_period(Shape box) {
    return box.mapped([](Index n) { return fast_fft_length((2 * n) - 2); });
}

template <class Value> class Potential {
  public:
    Potential() = default;
    Potential(const Potential&) = delete;
    Potential& operator=(const Potential&) = delete;
    virtual ~Potential() = default;

    // out = K (q u), or K u if q is null. `out` may be `u`.
    void scatter(const Value* q, const Value* u, Value* out, const Team& team) const {
        apply(q, u, false, out, team);
    }
    // out = u - K (q u)
    void lippmann_schwinger(const Value* q, const Value* u, Value* out, const Team& team) const {
        apply(q, u, true, out, team);
    }

  private:
    virtual void apply(const Value* q, const Value* u, bool subtract, Value* out,
                       const Team& team) const = 0;
};

// `symbol` is the circulant_symbol for the box and its circulant_period.
std::unique_ptr<Potential<Complex>> double_potential(const Quadrant& symbol, Shape box);
// Here any period will do that holds the box. `lanes` may not exceed widest_lanes().
std::unique_ptr<Potential<ComplexF>> single_potential(const Quadrant& symbol, Shape box,
                                                      Index lanes = widest_lanes());

// How many of `count` items a thread takes at a time: a few turns each, to even out the load.
inline Index turn_size(Index count, const Team& team) {
    return team.size() == 1 ? count : ceil_div(count, 4 * team.size());
}

// The potential of one box in both precisions.
struct Potentials {
    Potentials(const Quadrant& symbol, Shape box)
        : shape(box), single(single_potential(symbol, box)), exact(double_potential(symbol, box)) {}
    Potentials(const Quadrant& weights, Shape box, const Team& team)
        : Potentials(circulant_symbol(weights, box, circulant_period(box), team), box) {}

    Shape shape;
    std::unique_ptr<Potential<ComplexF>> single;
    std::unique_ptr<Potential<Complex>> exact;
};

// All that depends on the wavenumber and the grid but not on the medium.
struct Kernel {
    Kernel(Complex wavenumber_per_cell, Shape grid, const Team& team)
        : kh(wavenumber_per_cell), shape(grid), weights(potential_weights(kh, shape, team)),
          potentials(weights, shape, team) {}

    Complex kh;
    Shape shape;
    Quadrant weights;
    Potentials potentials;
};

} // namespace kalscat
