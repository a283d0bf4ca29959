#include "support/lane_fft.hpp"

#include <algorithm>
#include <stdexcept>

namespace kalscat {
namespace {

Index radix_for(Index block) {
    if (block == 16) { // 4 x 4 is faster than 8 x 2.
        return 4;
    }
    for (const Index radix : {5, 3, 8, 4, 2}) {
        if (block % radix == 0) {
            return radix;
        }
    }
    throw std::invalid_argument("the length of a transform has a prime factor above 5");
}

} // namespace

LanePlan::LanePlan(Index period) : length(period), frequency(period, 0) {
    for (Index block = length; block > 1; block /= stages.back().radix) {
        const Index radix = radix_for(block);
        const Index shorter = block / radix;
        const double turn = -2 * pi / static_cast<double>(block);
        std::vector<ComplexF> twiddles;
        for (Index j = 0; j < shorter; ++j) {
            for (Index t = 1; t < radix; ++t) {
                twiddles.emplace_back(std::polar(1.0, turn * static_cast<double>(j * t)));
            }
        }
        for (Index i = 0; i < length; ++i) {
            frequency[i] += i % block / shorter * (length / block);
        }
        stages.push_back({radix, block, std::move(twiddles)});
    }
    signed_frequency.reserve(length);
    for (Index& value : frequency) {
        signed_frequency.push_back(2 * value < length ? value : value - length);
        value = std::min(value, length - value);
    }
}

} // namespace kalscat
