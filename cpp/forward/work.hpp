// Counts the products of a batch of solves, and can end solves that take too many.
#pragma once

#include "support/types.hpp"

#include <atomic>
#include <exception>
#include <limits>

namespace kalscat {

struct OverBudget : std::exception {};

class Work {
  public:
    // Counts one product on that many cells. Throws OverBudget.
    void add(Index cells) {
        ++products_;
        cells_ += cells;
        if (over_budget()) {
            throw OverBudget();
        }
    }

    // Sets the most cells of all products together. No solve may be running.
    void limit_to(double cells) { most_cells_ = cells; }
    void lift_limit() { most_cells_ = unlimited; }

    [[nodiscard]] bool over_budget() const { return static_cast<double>(cells_) > most_cells_; }
    [[nodiscard]] Index products() const { return products_; }

  private:
    static constexpr double unlimited = std::numeric_limits<double>::infinity();

    std::atomic<Index> products_{0};
    std::atomic<Index> cells_{0};
    double most_cells_ = unlimited;
};

} // namespace kalscat
