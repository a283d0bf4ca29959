#include "strong/choice.hpp"

namespace kalscat {
namespace {

bool same(Box a, Box b) {
    return a.x0 == b.x0 && a.y0 == b.y0 && a.z0 == b.z0 && a.shape.nx == b.shape.nx &&
           a.shape.ny == b.shape.ny && a.shape.nz == b.shape.nz;
}

// Attempts the batch in the present way, whose products cost `per_product`, for as long as that is
// cheaper than the offer. Small losses add up from batch to batch, until they pay for its set-up.
bool suffices(Experience& present, double per_product, const Offer& next, const Attempter& attempt,
              Index sources) {
    const auto count = static_cast<double>(sources);
    const double fair = std::max(next.per_source, 1.3 * per_product * present.fresh_products);
    const double judged = fair + (std::max(0.0, next.set_up - present.debt) / count);
    const std::optional<double> products = attempt(present.remedy.get(), judged / per_product,
                                                   ((4 * judged) + next.set_up) / per_product);
    if (products) {
        present.debt += count * std::max(0.0, (*products * per_product) - fair);
    }
    return products.has_value();
}

} // namespace

Experience choose(const std::vector<Offer>& offers, const Attempter& attempt, Index sources,
                  Box box, Experience experience, const Team& team) {
    if (experience.remedy) {
        if (!offers.empty() && offers[0].lasts && same(experience.box, box) &&
            suffices(experience, offers[0].per_product, offers[0], attempt, sources)) {
            return experience;
        }
        experience = {}; // The medium may also have become easy.
    }
    double per_product = 1;
    bool lasts = true;
    for (const Offer& offer : offers) {
        if (suffices(experience, per_product, offer, attempt, sources)) {
            return experience;
        }
        experience = {};
        experience = {offer.make(team), box};
        per_product = offer.per_product;
        lasts = offer.lasts;
    }
    const double products = attempt(experience.remedy.get(), unlimited, unlimited).value_or(0);
    experience.fresh_products = experience.remedy ? products : 0;
    return lasts ? experience : Experience{};
}

} // namespace kalscat
