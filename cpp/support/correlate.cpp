#include "support/correlate.hpp"

#include "support/buffer.hpp"
#include "support/vectors.hpp"

namespace kalscat {

void correlate(const double* in, Index outer, Index length, Index inner,
               const std::vector<double>& weights, bool periodic, double* out, const Team& team) {
    const auto reach = static_cast<Index>(weights.size() / 2);
    const auto inside = [=](Index i) {
        if (0 <= i && i < length) {
            return i;
        }
        return periodic ? ((i % length) + length) % length : std::clamp<Index>(i, 0, length - 1);
    };
    const Index width = inner == 1 ? length : inner; // of the runs that are added up
    const Index runs = outer * length * inner / width;
    team.for_ranges(runs, ceil_div(detail::chunk, width), [&](Index begin, Index end) {
        Buffer<double> continued(inner == 1 ? length + (2 * reach) : 0);
        for (Index run = begin; run < end; ++run) {
            double* sums = out + (run * width);
            std::fill_n(sums, width, 0.0);
            for (Index i = 0; i < continued.size(); ++i) {
                continued[i] = in[(run * width) + inside(i - reach)];
            }
            for (Index tap = 0; tap <= 2 * reach; ++tap) {
                const Index other = run - (run % length) + inside((run % length) + tap - reach);
                add_scaled(width, weights[tap], inner == 1 ? &continued[tap] : in + (other * width),
                           sums);
            }
        }
    });
}

} // namespace kalscat
