// The total fields of the sources, or of the receivers acting as sources.
#pragma once

#include "support/blas.hpp"

namespace kalscat {

struct FieldSet {
    blas::Matrix<const Complex> fields;    // [basis field, solver cell]
    blas::Matrix<const Complex> expansion; // [antenna, basis field]
};

// out = expansion fields
void superpose(const FieldSet& set, blas::Matrix<Complex> out, const Team& team);

} // namespace kalscat
