#include "inverse/lbfgs.hpp"

#include "support/buffer.hpp"
#include "support/vectors.hpp"

#include <deque>

namespace kalscat {
namespace {

constexpr std::size_t remembered = 8;
constexpr int most_trials = 8;
constexpr double shortening = 0.3;
constexpr double least_gain = 1e-4; // of what the slope promises

// What the latest steps have shown of the inverse Hessian.
class Curvature {
  public:
    Curvature(Index size, const Team& team) : size_(size), team_(team) {}

    [[nodiscard]] double inner(const ComplexF* a, const ComplexF* b) const {
        return dot(size_, a, b, team_).real();
    }

    void learn(Buffer<ComplexF> step, Buffer<ComplexF> change) {
        const double product = inner(step.data(), change.data());
        if (product <= 0) {
            return;
        }
        scale_ = product / inner(change.data(), change.data());
        pairs_.push_front({std::move(step), std::move(change), product});
        if (pairs_.size() > remembered) {
            pairs_.pop_back();
        }
    }

    void apply(const ComplexF* slope, ComplexF* out) const {
        std::copy_n(slope, size_, out);
        std::array<double, remembered> parts{};
        for (std::size_t i = 0; i < pairs_.size(); ++i) {
            parts[i] = inner(pairs_[i].step.data(), out) / pairs_[i].product;
            combine(size_, out, -parts[i], pairs_[i].change.data(), out, team_);
        }
        scaled_copy(size_, scale_, out, out);
        for (std::size_t i = pairs_.size(); i-- > 0;) {
            const double part = inner(pairs_[i].change.data(), out) / pairs_[i].product;
            combine(size_, out, parts[i] - part, pairs_[i].step.data(), out, team_);
        }
    }

  private:
    struct Pair {
        Buffer<ComplexF> step;
        Buffer<ComplexF> change; // of the slope
        double product;
    };

    Index size_;
    Team team_;
    double scale_ = shortening;
    std::deque<Pair> pairs_; // the newest first
};

} // namespace

void minimise(const Objective& objective, Index size, ComplexF* x, Index iterations,
              const Team& team) {
    Curvature curvature(size, team);
    Buffer<ComplexF> slope(size);
    Buffer<ComplexF> trial(size);
    double value = objective(x, slope.data());
    for (Index iteration = 0; iteration < iterations; ++iteration) {
        team.check();
        Buffer<ComplexF> step(size);
        Buffer<ComplexF> next_slope(size);
        curvature.apply(slope.data(), step.data());
        const double promised = 2 * curvature.inner(slope.data(), step.data());
        bool gained = false;
        double length = 1 / shortening;
        for (int n = 0; n < most_trials && promised > 0 && !gained; ++n) {
            length *= shortening;
            combine(size, x, -length, step.data(), trial.data(), team);
            const double reached = objective(trial.data(), next_slope.data());
            gained = reached <= value - (least_gain * length * promised);
            value = gained ? reached : value;
        }
        if (!gained) {
            objective(x, slope.data());
            return;
        }
        std::copy_n(trial.data(), size, x);
        scaled_copy(size, -length, step.data(), step.data());
        difference(size, next_slope.data(), slope.data(), slope.data());
        curvature.learn(std::move(step), std::exchange(slope, std::move(next_slope)));
    }
}

} // namespace kalscat
