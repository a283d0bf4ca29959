// Every equation is u = incident + K (contrast u) for a field of one or more components. What sets
// them apart is which derivatives of Phi make K, and which make an antenna's wave.
#pragma once

#include "support/types.hpp"

#include <array>
#include <memory>
#include <string>
#include <vector>

namespace kalscat {

enum class Axis : char { x, y, z, none };

// In NumPy's order, which is that of a vector's components.
inline std::vector<Axis> axes_in(bool volume) {
    return volume ? std::vector{Axis::z, Axis::x, Axis::y} : std::vector{Axis::x, Axis::y};
}

inline double along(Point point, Axis axis) {
    if (axis == Axis::z) {
        return point.z;
    }
    return axis == Axis::x ? point.x : point.y;
}

// K is a symmetric matrix S of kernels, whose columns are multiplied by these signs. An entry of S
// is odd along the axes of its two components, unless those are the same.
struct Component {
    Axis axis = Axis::none;
    int sign = 1;
};
using Components = std::vector<Component>;

// Where an entry stands in the upper triangle of S, by rows.
constexpr Index entry_of(Index a, Index b, Index components) {
    const Index row = a < b ? a : b;
    return (row * components) - (row * (row + 1) / 2) + (a < b ? b : a);
}

// A multiple of a function, or of its derivative along one or two axes.
struct Term {
    Complex factor;
    Axis first = Axis::none;
    Axis second = Axis::none;
};
using Terms = std::vector<Term>;

// An entry of S: terms of Phi, and a multiple of the delta function.
struct KernelEntry {
    Terms terms;
    double local = 0;
};

using Polarization = std::array<Complex, 3>;

class Physics {
  public:
    explicit Physics(Components components) : components_(std::move(components)) {}
    Physics(const Physics&) = delete;
    Physics& operator=(const Physics&) = delete;
    virtual ~Physics() = default;

    [[nodiscard]] const Components& components() const { return components_; }
    [[nodiscard]] Index count() const { return static_cast<Index>(components_.size()); }

    // For a <= b.
    [[nodiscard]] virtual KernelEntry kernel(Index a, Index b, Complex k) const = 0;
    // A component of an antenna's field, from its scalar wave.
    [[nodiscard]] virtual Terms wave(Index component, Complex k, const Polarization& p) const = 0;

  private:
    Components components_;
};

// Throws std::invalid_argument for a name that it does not know.
std::shared_ptr<const Physics> physics_named(const std::string& name, bool volume);

// A field's components lie one after another, like further layers of its grid.
inline Shape stacked(Shape grid, Index layers) {
    return {grid.nx, grid.ny, layers * grid.nz, grid.volume};
}

} // namespace kalscat
