#include "inverse/constrained_step.hpp"

#include "support/vectors.hpp"

// FISTA with adaptive restarts. Where L is diagonal the projection is its exact
// proximal step. Under a Gaussian prior it has none, so the distance to the
// projection enters as a smooth penalty (a Moreau envelope).
namespace kalscat {
namespace {

// Coefficients, with their image under J L.
struct Iterate {
    explicit Iterate(const LinearProblem& problem)
        : c(problem.coefficients()), image(problem.rows()) {}

    Buffer<Complex> c;
    Buffer<Complex> image;
};

// out = a + factor (a - b)
void extrapolate(const Buffer<Complex>& a, const Buffer<Complex>& b, double factor,
                 Buffer<Complex>& out) {
    for (Index i = 0; i < a.size(); ++i) {
        out[i] = a[i] + factor * (a[i] - b[i]);
    }
}

// The real inner product of a - b and a - c.
double spread(const Buffer<Complex>& a, const Buffer<Complex>& b, const Buffer<Complex>& c) {
    double sum = 0;
    for (Index i = 0; i < a.size(); ++i) {
        sum += (std::conj(a[i] - b[i]) * (a[i] - c[i])).real();
    }
    return sum;
}

class Descent {
  public:
    Descent(const LinearProblem& problem, const Complex* base, const Complex* data,
            const StepSettings& settings, Complex* q, const Team& team)
        : problem_(&problem), base_(base), data_(data), settings_(settings), q_(q), team_(team),
          projection_(problem.metric(), base, settings.bounds), cells_(problem.cells()) {}

    void start(const Complex* dual, Iterate& out) {
        problem_->adjoint(dual, cells_.data(), team_);
        problem_->whiten(cells_.data(), out.c.data(), team_);
        settle(out);
    }

    void step(const Iterate& from, Iterate& to) {
        const Index n = problem_->cells();
        combine(problem_->rows(), from.image.data(), -1.0, data_, to.image.data(), team_);
        problem_->adjoint(to.image.data(), cells_.data(), team_);
        if (smooth()) {
            Buffer<Complex> excess(n);
            place(from, excess.data());
            project(from);
            combine(n, excess.data(), -1.0, q_, excess.data(), team_);
            combine(n, cells_.data(), stiffness(), excess.data(), cells_.data(), team_);
        }
        problem_->whiten(cells_.data(), to.c.data(), team_);
        const double length = step_length();
        for (Index i = 0; i < to.c.size(); ++i) {
            to.c[i] = from.c[i] - length * (to.c[i] + settings_.alpha * from.c[i]);
        }
        settle(to);
    }

    // Raises the curvature to what a move has shown, and says whether it had to.
    bool learn_curvature(const Iterate& from, const Iterate& to) {
        const double seen = spread(to.image, from.image, from.image);
        const bool too_low = seen > settings_.curvature * spread(to.c, from.c, from.c);
        settings_.curvature *= too_low ? 1.5 : 1;
        return too_low;
    }

    void finish(const Iterate& last) {
        if (smooth()) {
            project(last);
        }
    }

  private:
    [[nodiscard]] bool smooth() const { return problem_->metric().factor != nullptr; }
    [[nodiscard]] double step_length() const {
        return 1 / (((smooth() ? 2 : 1) * settings_.curvature) + settings_.alpha);
    }
    // The weight of the squared distance in cells, beside half the objective.
    [[nodiscard]] double stiffness() const {
        return (smooth() ? settings_.curvature : 1 / step_length()) /
               (settings_.factor_norm * settings_.factor_norm);
    }

    void place(const Iterate& iterate, Complex* medium) const {
        problem_->colour(iterate.c.data(), medium, team_);
        combine(problem_->cells(), base_, 1.0, medium, medium, team_);
    }

    void project(const Iterate& iterate) {
        place(iterate, q_);
        projection_.apply(q_, settings_.variation_weight / (2 * stiffness()), team_);
    }

    // Makes the coefficients admissible where that can be done exactly, and finds their image.
    void settle(Iterate& iterate) {
        if (!smooth()) {
            project(iterate);
            problem_->coefficients_of(q_, base_, iterate.c.data());
        }
        problem_->colour(iterate.c.data(), cells_.data(), team_);
        problem_->apply(cells_.data(), iterate.image.data(), team_);
    }

    const LinearProblem* problem_;
    const Complex* base_;
    const Complex* data_;
    StepSettings settings_;
    Complex* q_;
    Team team_;
    Projection projection_;
    Buffer<Complex> cells_;
};

} // namespace

Index constrained_step(const LinearProblem& problem, const Complex* base, const Complex* data,
                       const Complex* dual_start, StepSettings settings, Complex* q,
                       const Team& team) {
    Descent descent(problem, base, data, settings, q, team);
    Iterate current(problem);
    Iterate previous(problem);
    Iterate ahead(problem);
    descent.start(dual_start, current);
    extrapolate(current.c, current.c, 0, previous.c);
    extrapolate(current.image, current.image, 0, previous.image);
    double run = 0; // iterations since the last restart
    Index iteration = 0;
    while (iteration < settings.most_iterations) {
        team.check();
        ++iteration;
        const double momentum = run / (run + 3);
        extrapolate(current.c, previous.c, momentum, ahead.c);
        extrapolate(current.image, previous.image, momentum, ahead.image);
        std::swap(current, previous);
        descent.step(ahead, current);
        const bool overshot = spread(current.c, ahead.c, previous.c) < 0;
        run = descent.learn_curvature(ahead, current) || overshot ? 0 : run + 1;
        const double move = std::sqrt(spread(current.c, previous.c, previous.c));
        // Just after a restart the moves are small however far the minimum is.
        if (move * std::max(1.0, 30 / (run + 1)) <=
            settings.tolerance * norm(current.c.size(), current.c.data(), team)) {
            break;
        }
    }
    descent.finish(current);
    return iteration;
}

} // namespace kalscat
