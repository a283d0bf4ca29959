// Picks how to solve a batch. How hard a medium is shows only in solving, so each way gets as much
// work as the next would need in all, and gives way if that is not enough. That costs at most about
// twice the better choice, and a weak medium nothing.
#pragma once

#include "strong/remedy.hpp"

namespace kalscat {

// What a batch of solves passes on to the next one, in a nearby medium.
struct Experience {
    std::shared_ptr<const Remedy> remedy; // null as long as plain iterations do
    Box box;                              // that it was made for
    double fresh_products = 0;            // of a source, when the remedy was new
    double debt = 0; // what has been spent since, beyond what a new remedy would have taken

    [[nodiscard]] Index bytes() const { return remedy ? remedy->bytes() : 0; }
};

// Solves the batch with a remedy, or with none, unless the first sources take more than `judged`
// products each, or a later one more than `others`. Returns the mean of their products.
using Attempter =
    std::function<std::optional<double>(const Remedy* remedy, double judged, double others)>;

// Returns when an attempt has succeeded.
Experience choose(const std::vector<Offer>& offers, const Attempter& attempt, Index sources,
                  Box box, Experience experience, const Team& team);

} // namespace kalscat
