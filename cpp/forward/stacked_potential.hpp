// K in a volume: a transform along z leaves a plane's convolution at each of its frequencies.
#pragma once

#include "forward/potential.hpp"
#include "support/vectors.hpp"

#include <vector>

namespace kalscat {

// Null stays null.
template <class Value> const Value* shifted(const Value* array, Index offset) {
    return array == nullptr ? nullptr : array + offset;
}

// AlongZ transforms ranges of a layer's cells through all layers of one component. It has
//   forward(q, u, spectra, begin, end) and back(spectra, minuend or null, out, begin, end),
// with spectra[position, cell] at its `stride`, and the signed `frequency` of each position.
template <class Value, class AlongZ> class StackedPotential final : public Potential<Value> {
  public:
    // plane(symbol, box, stride) makes the Potential of a plane whose components lie so far apart.
    template <class Make>
    StackedPotential(const Tensor& symbol, Shape box, AlongZ along_z, const Make& plane)
        : box_(box), components_(symbol.components), along_z_(std::move(along_z)),
          spectra_size_(along_z_.length() * along_z_.stride()), positions_(symbol.shape().nz) {
        const Shape layer = symbol.shape().layer();
        planes_.reserve(positions_.size());
        for (Index f = 0; f < symbol.shape().nz; ++f) {
            Tensor part{components_, {}};
            for (const Quadrant& entry : symbol.entries) {
                part.entries.push_back({layer, {&entry.values[f * layer.cells()], layer.cells()}});
            }
            planes_.push_back(plane(part, box.layer(), spectra_size_));
        }
        for (Index i = 0; i < along_z_.length(); ++i) {
            positions_[std::abs(along_z_.frequency(i))].push_back(i);
        }
    }

    void apply(const Value* q, const Value* u, const Value* minuend, Value* out,
               const Team& whole) const override {
        const Index cells = box_.layer().cells();
        const auto count = static_cast<Index>(components_.size());
        const Team team = whole.alone_unless(count * cells * along_z_.length() > 16384);
        Buffer<Value> spectra(count * spectra_size_);
        const Index turn = round_up(turn_size(cells, team), 64);
        team.for_ranges(cells, turn, [&](Index begin, Index end) {
            for (Index c = 0; c < count; ++c) {
                const Index first = c * box_.cells();
                along_z_.forward(shifted(q, first), u + first, &spectra[c * spectra_size_], begin,
                                 end);
            }
        });
        // A frequency and its negative share a symbol, which is then read from memory once.
        team.for_each(static_cast<Index>(planes_.size()), [&](Index f) {
            for (const Index position : positions_[f]) {
                Value* layer = &spectra[position * along_z_.stride()];
                mirror(position, layer);
                planes_[f]->scatter(nullptr, layer, layer, team.alone());
                mirror(position, layer);
            }
        });
        team.for_ranges(cells, turn, [&](Index begin, Index end) {
            for (Index c = 0; c < count; ++c) {
                const Index first = c * box_.cells();
                along_z_.back(&spectra[c * spectra_size_], shifted(minuend, first), out + first,
                              begin, end);
            }
        });
    }

  private:
    // A negative frequency is the positive one in a mirror, which turns a component along z round.
    void mirror(Index position, Value* layer) const {
        for (Index c = 0; c < static_cast<Index>(components_.size()); ++c) {
            if (components_[c].axis == Axis::z && along_z_.frequency(position) < 0) {
                negate(box_.layer().cells(), layer + (c * spectra_size_));
            }
        }
    }

    Shape box_;
    Components components_;
    AlongZ along_z_;
    Index spectra_size_;                                    // of one component
    std::vector<std::vector<Index>> positions_;             // by frequency
    std::vector<std::unique_ptr<Potential<Value>>> planes_; // by frequency
};

// Of AlongZ's spectra. It keeps layers off powers of two, where they would share cache sets.
inline Index layer_stride(Shape box) { return round_up(box.layer().cells(), 32) + 16; }

} // namespace kalscat
