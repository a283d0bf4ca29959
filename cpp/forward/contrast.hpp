// What turns a field into currents, cell by cell.
#pragma once

#include "forward/potential.hpp"
#include "support/vectors.hpp"

namespace kalscat {

// It has a layer of cells for each of the field's components. A cell that an edge crosses acts
// differently along the edge's normal, so further layers may hold a vector m, which adds m m^T for
// the field's last components.
template <class Value> struct Contrast {
    const Value* q;
    Shape shape;
    Index components = 1;
    Index layers = 1;

    [[nodiscard]] Index field_size() const { return components * shape.cells(); }
    [[nodiscard]] Index size() const { return layers * shape.cells(); }
    [[nodiscard]] bool has_edges() const { return layers > components; }

    template <class Other> [[nodiscard]] Contrast<Other> like(const Other* values) const {
        return {values, shape, components, layers};
    }

    // `out` may be `u`.
    void currents(const Value* u, Value* out, const Team& team) const {
        const Index cells = shape.cells();
        const Index axes = layers - components;
        const Index first = (components - axes) * cells;
        team.for_ranges(cells, 2048, [&](Index begin, Index end) {
            const Index count = end - begin;
            Buffer<Value> normal(has_edges() ? count : 0, Value{});
            for (Index i = begin; i < axes * cells; i += cells) {
                add_product(count, q + field_size() + i, u + first + i, normal.data());
            }
            for (Index i = begin; i < field_size(); i += cells) {
                product(count, q + i, u + i, out + i);
            }
            for (Index i = begin; i < axes * cells; i += cells) {
                add_product(count, q + field_size() + i, normal.data(), out + first + i);
            }
        });
    }

    // out = minuend - K (contrast u), or without a minuend K (contrast u). `out` may be `u`.
    void convolve(const Potential<Value>& potential, const Value* u, const Value* minuend,
                  Value* out, const Team& team) const {
        if (!has_edges()) {
            potential.apply(q, u, minuend, out, team);
            return;
        }
        Buffer<Value> density(field_size());
        currents(u, density.data(), team);
        potential.apply(nullptr, density.data(), minuend, out, team);
    }
};

} // namespace kalscat
