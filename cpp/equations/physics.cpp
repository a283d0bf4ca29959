#include "equations/physics.hpp"

#include <stdexcept>

namespace kalscat {
namespace {

Components with_vector(Components scalars, bool volume, int sign) {
    for (const Axis axis : axes_in(volume)) {
        scalars.push_back({axis, sign});
    }
    return scalars;
}

// The pressure u, and the velocity grad u / (k rho). Their contrasts are those of compressibility
// and density, and u - incident = k^2 Phi * (a u) - k div Phi * (b velocity). Helmholtz's equation
// has only the pressure, as b = 0. TE has only the velocity, as a = 0 and b = q.
class Acoustics final : public Physics {
  public:
    using Physics::Physics;

    [[nodiscard]] KernelEntry kernel(Index a, Index b, Complex k) const override {
        const Axis first = components()[a].axis;
        const Axis second = components()[b].axis;
        if (first != Axis::none) {
            return {{{1, first, second}}, a == b ? 1.0 : 0.0};
        }
        return {{{second == Axis::none ? k * k : k, second}}};
    }

    [[nodiscard]] Terms wave(Index component, Complex k, const Polarization& /*p*/) const override {
        const Axis axis = components()[component].axis;
        return {{axis == Axis::none ? 1 : 1.0 / k, axis}};
    }
};

// E - incident = (k^2 + grad div) Phi * (q E)
class Maxwell final : public Physics {
  public:
    Maxwell() : Physics(with_vector({}, true, 1)) {}

    [[nodiscard]] KernelEntry kernel(Index a, Index b, Complex k) const override {
        Terms terms{{1, components()[a].axis, components()[b].axis}};
        if (a == b) {
            terms.push_back({k * k});
        }
        return {terms};
    }

    [[nodiscard]] Terms wave(Index component, Complex k, const Polarization& p) const override {
        Terms terms{{p[component]}};
        for (Index b = 0; b < count(); ++b) {
            if (p[b] != 0.0) {
                terms.push_back(
                    {p[b] / (k * k), components()[component].axis, components()[b].axis});
            }
        }
        return terms;
    }
};

} // namespace

std::shared_ptr<const Physics> physics_named(const std::string& name, bool volume) {
    const Components pressure(1);
    if (name == "helmholtz") {
        return std::make_shared<Acoustics>(pressure);
    }
    if (name == "acoustic") {
        return std::make_shared<Acoustics>(with_vector(pressure, volume, -1));
    }
    if (name == "te" && !volume) {
        return std::make_shared<Acoustics>(with_vector({}, false, -1));
    }
    if (name == "maxwell" && volume) {
        return std::make_shared<Maxwell>();
    }
    throw std::invalid_argument("the core has no such equation in these dimensions");
}

} // namespace kalscat
