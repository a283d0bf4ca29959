// Vainikko's quadrature weights for the volume potential, and their circulant symbol.
#pragma once

#include "equations/physics.hpp"
#include "support/buffer.hpp"
#include "support/threads.hpp"

namespace kalscat {

// One quadrant of an array that is even or odd in each index.
struct Quadrant {
    Shape shape;
    Buffer<Complex> values;
};

// The weights or the symbol of a kernel on several components.
struct Tensor {
    Components components;
    std::vector<Quadrant> entries; // in the order of entry_of

    static Tensor scalar(Quadrant entry) {
        Tensor tensor{Components(1), {}};
        tensor.entries.push_back(std::move(entry));
        return tensor;
    }

    [[nodiscard]] Index count() const { return static_cast<Index>(components.size()); }
    [[nodiscard]] Shape shape() const { return entries[0].shape; }
    [[nodiscard]] bool is_odd(Index a, Index b, Axis axis) const {
        return (components[a].axis == axis) != (components[b].axis == axis);
    }

    // Calls visit(entry, row, column) in their order.
    template <class Visit> void for_each_entry(const Visit& visit) const {
        for (Index a = 0; a < count(); ++a) {
            for (Index b = a; b < count(); ++b) {
                visit(entry_of(a, b, count()), a, b);
            }
        }
    }
};

// Each entry weighs a cell that is as many cells away in the sum for k^2 times the integral of Phi
// f. Lengths are in cells, so `kh` is the wavenumber times the spacing.
Quadrant potential_weights(Complex kh, Shape shape, const Team& team);

// The circulant's period for a box. A scalar's weights are even, so its two ends share an entry.
Shape circulant_period(Shape box, Index components = 1);

// The eigenvalues of the circulant which holds the weights of a box, divided by the cells of its
// period.
Tensor circulant_symbol(const Tensor& weights, Shape box, const Team& team);

} // namespace kalscat
