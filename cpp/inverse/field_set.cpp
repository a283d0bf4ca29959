#include "inverse/field_set.hpp"

#include "support/vectors.hpp"

namespace kalscat {

void superpose(const FieldSet& set, blas::Matrix<Complex> out, const Team& team) {
    const Complex* begin = set.expansion.data;
    const Complex* end = begin + (set.expansion.rows * set.expansion.columns);
    const auto terms = std::count_if(begin, end, [](Complex entry) { return entry != 0.0; });
    if (terms > out.rows) {
        team.for_ranges(out.columns, 1024, [&](Index first, Index last) {
            blas::multiply(plain(set.expansion), plain(set.fields.column_range(first, last)),
                           out.column_range(first, last));
        });
        return;
    }
    // Most often the antennas are the basis in another order.
    team.for_each(out.rows, [&](Index n) {
        std::fill_n(out.row(n), out.columns, Complex{});
        for (Index l = 0; l < set.fields.rows; ++l) {
            if (const Complex factor = set.expansion.row(n)[l]; factor != 0.0) {
                combine(out.columns, out.row(n), factor, set.fields.row(l), out.row(n),
                        team.alone());
            }
        }
    });
}

} // namespace kalscat
