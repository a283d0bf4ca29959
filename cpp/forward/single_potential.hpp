// The volume potential K in single precision, where a solve spends most of its products.
#pragma once

#include "forward/weights.hpp"
#include "support/lane_fft.hpp"

namespace kalscat {

// How many floats the processor's widest registers hold: 4, 8 or 16.
Index widest_lanes();

// The circulant's symbol, in the order in which transforms of that many lanes meet it.
struct LaneCirculant {
    LaneCirculant(const Quadrant& eigenvalues, Shape box, Index width);

    Shape shape;
    Index lanes;
    LanePlan along_x;
    LanePlan along_y;
    // [group of x positions, y frequency up to half the period, real or imaginary, lane]
    Buffer<float> symbol;
};

class SinglePotential {
  public:
    // `symbol` is the circulant_symbol for this box. `lanes` may not exceed widest_lanes().
    SinglePotential(const Quadrant& symbol, Shape box, Index lanes = widest_lanes())
        : circulant_(symbol, box, lanes) {}

    // out = K (q u)
    void scatter(const ComplexF* q, const ComplexF* u, ComplexF* out, const Team& team) const {
        apply(q, u, false, out, team);
    }
    // out = u - K (q u)
    void lippmann_schwinger(const ComplexF* q, const ComplexF* u, ComplexF* out,
                            const Team& team) const {
        apply(q, u, true, out, team);
    }

  private:
    void apply(const ComplexF* q, const ComplexF* u, bool subtract, ComplexF* out,
               const Team& team) const;

    LaneCirculant circulant_;
};

} // namespace kalscat
