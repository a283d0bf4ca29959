// K in a volume: a transform along z leaves a plane's convolution at each of its frequencies.
#pragma once

#include "forward/potential.hpp"

#include <vector>

namespace kalscat {

// AlongZ transforms ranges of a layer's cells through all layers. It has
//   forward(q, u, spectra, begin, end) and back(spectra, minuend or null, out, begin, end),
// with spectra[position, cell] at its `stride`, and the unsigned `frequency` of each position.
template <class Value, class AlongZ> class StackedPotential final : public Potential<Value> {
  public:
    // plane(symbol, box) makes the Potential of a plane.
    template <class Make>
    StackedPotential(const Quadrant& symbol, Shape box, AlongZ along_z, const Make& plane)
        : cells_(box.layer().cells()), along_z_(std::move(along_z)), positions_(symbol.shape.nz) {
        const Shape layer = symbol.shape.layer();
        planes_.reserve(symbol.shape.nz);
        for (Index f = 0; f < symbol.shape.nz; ++f) {
            const Quadrant part{layer, {&symbol.values[f * layer.cells()], layer.cells()}};
            planes_.push_back(plane(part, box.layer()));
        }
        for (Index i = 0; i < along_z_.length(); ++i) {
            positions_[along_z_.frequency(i)].push_back(i);
        }
    }

  private:
    void apply(const Value* q, const Value* u, bool subtract, Value* out,
               const Team& whole) const override {
        const Team team = whole.alone_unless(cells_ * along_z_.length() > 16384);
        Buffer<Value> spectra(along_z_.length() * along_z_.stride());
        const Index turn = round_up(turn_size(cells_, team), 64);
        team.for_ranges(cells_, turn, [&](Index begin, Index end) {
            along_z_.forward(q, u, spectra.data(), begin, end);
        });
        // A frequency and its negative share a symbol, which is then read from memory once.
        team.for_each(static_cast<Index>(planes_.size()), [&](Index f) {
            for (const Index position : positions_[f]) {
                Value* layer = &spectra[position * along_z_.stride()];
                planes_[f]->scatter(nullptr, layer, layer, team.alone());
            }
        });
        team.for_ranges(cells_, turn, [&](Index begin, Index end) {
            along_z_.back(spectra.data(), subtract ? u : nullptr, out, begin, end);
        });
    }

    Index cells_; // of a layer
    AlongZ along_z_;
    std::vector<std::vector<Index>> positions_;             // by frequency
    std::vector<std::unique_ptr<Potential<Value>>> planes_; // by frequency
};

// Of AlongZ's spectra. It keeps layers off powers of two, where they would share cache sets.
inline Index layer_stride(Shape box) { return round_up(box.layer().cells(), 32) + 16; }

} // namespace kalscat
