// The volume potential K in double precision, as a pruned, cache-blocked convolution on FFTW.
#pragma once

#include "forward/single_potential.hpp"
#include "support/fft.hpp"

namespace kalscat {

// The circulant's period for a box. Even weights let its two ends share an entry.
inline Shape circulant_period(Shape box) {
    return {fast_fft_length((2 * box.nx) - 2), fast_fft_length((2 * box.ny) - 2)};
}

class Potential {
  public:
    // `symbol` is the circulant_symbol for this box and its circulant_period.
    Potential(const Quadrant& symbol, Shape box);

    [[nodiscard]] Shape shape() const { return shape_; }

    // out = K (q u)
    void scatter(const Complex* q, const Complex* u, Complex* out, const Team& team) const {
        apply(q, u, false, out, team);
    }
    // out = u - K (q u)
    void lippmann_schwinger(const Complex* q, const Complex* u, Complex* out,
                            const Team& team) const {
        apply(q, u, true, out, team);
    }

  private:
    void apply(const Complex* q, const Complex* u, bool subtract, Complex* out,
               const Team& team) const;
    void convolve_columns(Complex* spectra, Index begin, Index end) const;

    Shape shape_;
    RowTransform along_x_;
    RowTransform along_y_;
    Buffer<Complex> symbol_; // [y frequency up to half the period, x frequency]
};

// The potential of one box in both precisions.
struct Potentials {
    Potentials(const Quadrant& symbol, Shape box) : single(symbol, box), exact(symbol, box) {}
    Potentials(const Quadrant& weights, Shape box, const Team& team)
        : Potentials(circulant_symbol(weights, box, circulant_period(box), team), box) {}

    SinglePotential single;
    Potential exact;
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
