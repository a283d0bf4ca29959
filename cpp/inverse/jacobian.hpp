// The derivative of one set-up's data. By reciprocity its row (n, j) is the
// product u_n . v_j of two total fields, so it is applied without solves or storage.
#pragma once

#include "inverse/field_tile.hpp"
#include "support/separable.hpp"

#include <memory>
#include <vector>

namespace kalscat {

// Takes a medium from its own grid to the solver's. Null where they are the same.
using GridMap = std::shared_ptr<const SeparableMap>;

// So many of the fields' components, in their order, meet the medium through this map.
struct Coupling {
    GridMap to_solver;
    Index components = 1;
};

class Jacobian {
  public:
    // Row (n, j) is multiplied by weights[n, j]. All arguments are copied.
    static std::shared_ptr<Jacobian> make(const BasisFields& basis, const Expansions& antennas,
                                          const Complex* weights, std::vector<Coupling> couplings,
                                          bool single, const Team& team);

    Jacobian() = default;
    Jacobian(const Jacobian&) = delete;
    Jacobian& operator=(const Jacobian&) = delete;
    virtual ~Jacobian() = default;

    [[nodiscard]] virtual Index rows() const = 0;
    [[nodiscard]] virtual Index columns() const = 0;
    virtual void apply(const Complex* medium, Complex* data, const Team& team) const = 0;
    virtual void adjoint(const Complex* data, Complex* medium, const Team& team) const = 0;
    virtual void assemble(Complex* matrix, const Team& team) const = 0;
};

} // namespace kalscat
