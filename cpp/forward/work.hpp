// Counts the products of solves, tells how far they are, and ends those that take too many.
#pragma once

#include "support/types.hpp"

#include <algorithm>
#include <atomic>
#include <exception>
#include <limits>

namespace kalscat {

inline constexpr double unlimited = std::numeric_limits<double>::infinity();

struct OverBudget : std::exception {};

// Of a batch of solves. Any thread may read it while they run.
struct Tally {
    std::atomic<Index> products{0};
    // The rest belong to the present attempt at the batch.
    std::atomic<Index> cells{0};       // of all products together
    std::atomic<Index> thousandths{0}; // of a source, summed over the sources
    std::atomic<bool> abandoned{false};

    void begin_attempt() {
        cells = 0;
        thousandths = 0;
        abandoned = false;
    }
};

// Of one source.
class Work {
  public:
    // It may take so many products on a box of that many cells.
    Work(Tally& tally, double most_products, Index box_cells)
        : tally_(&tally), most_cells_(most_products * static_cast<double>(box_cells)),
          grace_(std::max(most_cells_ / 4, 20 * static_cast<double>(box_cells))) {}

    // Counts one product on that many cells. Throws OverBudget if any source has had too many.
    void add(Index cells) {
        ++tally_->products;
        tally_->cells += cells;
        const auto spent = static_cast<double>(cells_ += cells);
        // One that has half the pace that it needs is not waited for.
        if (spent > most_cells_ ||
            (spent > grace_ && 500 * spent > static_cast<double>(thousandths_) * most_cells_)) {
            tally_->abandoned = true;
        }
        if (tally_->abandoned) {
            throw OverBudget();
        }
    }

    // `share` is of the digits that the solve must gain.
    void reach(double share) {
        const Index now = share > 0 ? static_cast<Index>(1000 * std::min(share, 1.0)) : 0;
        if (now > thousandths_) {
            tally_->thousandths += now - thousandths_;
            thousandths_ = now;
        }
    }

  private:
    Tally* tally_;
    double most_cells_;
    double grace_;
    std::atomic<Index> cells_{0};
    Index thousandths_ = 0;
};

} // namespace kalscat
