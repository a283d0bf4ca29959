// The volume potential K as a pruned, cache-blocked FFT convolution.
#pragma once

#include "forward/weights.hpp"
#include "support/fft.hpp"

namespace kalscat {

// The circulant's period for a box. Even weights let its two ends share an entry.
inline Shape circulant_period(Shape box) {
    return {fast_fft_length((2 * box.nx) - 2), fast_fft_length((2 * box.ny) - 2)};
}

template <class Real> class Potential {
  public:
    using Value = std::complex<Real>;

    // `symbol` is the circulant_symbol for this box and its circulant_period.
    Potential(const Quadrant& symbol, Shape box);

    [[nodiscard]] Shape shape() const { return shape_; }

    // out = K (q u)
    void scatter(const Value* q, const Value* u, Value* out, const Team& team) const {
        apply(q, u, false, out, team);
    }
    // out = u - K (q u)
    void lippmann_schwinger(const Value* q, const Value* u, Value* out, const Team& team) const {
        apply(q, u, true, out, team);
    }
    // The FFTW calls of one product and nothing else: the limit that benchmarks compare with.
    void transforms_only() const;

  private:
    void apply(const Value* q, const Value* u, bool subtract, Value* out, const Team& team) const;
    void convolve_columns(Value* spectra, Index begin, Index end) const;

    Shape shape_;
    RowTransform<Real> along_x_;
    RowTransform<Real> along_y_;
    Buffer<Value> symbol_; // [y frequency up to half the period, x frequency]
};

// The potential of one box in both precisions.
struct Potentials {
    Potentials(const Quadrant& symbol, Shape box) : single(symbol, box), exact(symbol, box) {}
    Potentials(const Quadrant& weights, Shape box, const Team& team)
        : Potentials(circulant_symbol(weights, box, circulant_period(box), team), box) {}

    Potential<float> single;
    Potential<double> exact;
};

// All that depends on the wavenumber and the grid but not on the medium.
struct Kernel {
    Kernel(double wavenumber_per_cell, Shape grid, const Team& team)
        : kh(wavenumber_per_cell), shape(grid), weights(potential_weights(kh, shape, team)),
          potentials(weights, shape, team) {}

    double kh;
    Shape shape;
    Quadrant weights;
    Potentials potentials;
};

} // namespace kalscat
