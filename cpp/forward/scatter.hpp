// Total fields and measured values for a batch of sources.
#pragma once

#include "forward/antennas.hpp"
#include "strong/choice.hpp"

namespace kalscat {

// What to solve for. It has either `fields` or `receivers`.
struct Batch {
    const Antennas* sources = nullptr;
    Index first = 0; // the sources first <= n < first + count are solved for
    Index count = 0;
    Complex* fields = nullptr; // [count, component, cell]
    bool warm = false;         // whether `fields` holds first guesses
    const Antennas* receivers = nullptr;
    Complex* values = nullptr; // [count, receiver]
    Index room = 0; // the bytes that a strong medium may take, for factors and Krylov spaces
    const Complex* incident = nullptr; // the same, in place of the sources' own waves
};

// Solves on the bounding box of the medium's support. Values are plain sums, as below.
Experience scatter(const Kernel& kernel, Contrast<Complex> q, const Batch& batch, Accuracy accuracy,
                   Experience experience, Tally& tally, const Team& team);

// values[n, a] = the sum over cells of q fields[n] times the field of antenna a.
void measure(const Antennas& receivers, Contrast<Complex> q, blas::Matrix<const Complex> fields,
             blas::Matrix<Complex> values, const Team& team);

} // namespace kalscat
