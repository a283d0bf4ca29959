#include "inverse/normal_equations.hpp"

#include "support/vectors.hpp"

namespace kalscat {
namespace {

// out += jumps (x - neighbour)
KALSCAT_VECTORISED void add_jumps(Index n, const double* jumps, const double* x,
                                  const double* neighbour, double* out) {
#pragma omp simd
    for (Index i = 0; i < n; ++i) {
        out[i] += jumps[i] * (x[i] - neighbour[i]);
    }
}

// Applies weight A^T A + P.
class Curvature {
  public:
    explicit Curvature(const NormalEquations& equations)
        : e_(&equations), cells_(equations.prior.shape.cells()), medium_(e_->problem->cells()),
          own_(e_->to_medium ? cells_ : 0), data_(e_->problem->rows()) {}

    void apply(const double* x, double* out, const Team& team) {
        const bool real = e_->prior.parts == 1;
        Complex* cells = e_->to_medium ? own_.data() : medium_.data();
        for_chunks(cells_, team, [&](Index i) { cells[i] = {x[i], real ? 0 : x[cells_ + i]}; });
        if (e_->to_medium) {
            e_->to_medium->apply(cells, medium_.data(), team);
            keep_to_support(team);
        }
        e_->problem->apply(medium_.data(), data_.data(), team);
        e_->problem->adjoint(data_.data(), medium_.data(), team);
        if (e_->to_medium) {
            keep_to_support(team);
            e_->to_medium->apply_transposed(medium_.data(), cells, team);
        }
        e_->prior.apply(x, out, team);
        for_chunks(cells_, team, [&](Index i) {
            out[i] += e_->weight * cells[i].real();
            if (!real) {
                out[cells_ + i] += e_->weight * cells[i].imag();
            }
        });
    }

  private:
    // On the medium's own cells, the preconditioner does this.
    void keep_to_support(const Team& team) {
        const double* free = e_->problem->metric().free.data();
        for_chunks(medium_.size(), team, [&](Index i) { medium_[i] *= free[i]; });
    }

    const NormalEquations* e_;
    Index cells_;
    Buffer<Complex> medium_;
    Buffer<Complex> own_;
    Buffer<Complex> data_;
};

} // namespace

void Precision::apply(const double* x, double* out, const Team& team) const {
    const Index width = shape.ny;
    const Index grain = ceil_div(detail::chunk, width);
    team.for_ranges(parts * shape.rows(), grain, [&](Index begin, Index end) {
        for (Index row = begin; row < end; ++row) {
            const double* here = x + (row * width);
            double* sums = out + (row * width);
            product(width, values + (row * width), here, sums);
            if (jumps.empty()) {
                continue;
            }
            // Along an axis of n cells, each of which is `rows` rows from the next.
            const auto across = [&](const double* faces, Index n, Index rows) {
                const Index i = row / rows % n;
                const double* after = faces + ((row - (row / (rows * n) * rows)) * width);
                if (i + 1 < n) {
                    add_jumps(width, after, here, here + (rows * width), sums);
                }
                if (i > 0) {
                    add_jumps(width, after - (rows * width), here, here - (rows * width), sums);
                }
            };
            if (shape.volume) {
                across(jumps[0], shape.nz, shape.nx);
            }
            across(jumps[jumps.size() - 2], shape.nx, 1);
            const double* along = jumps.back() + (row * (width - 1));
            add_jumps(width - 1, along, here, here + 1, sums);
            add_jumps(width - 1, along, here + 1, here, sums + 1);
        }
    });
}

void descend(const NormalEquations& equations, const double* slope, const double* scaling,
             Iterations iterations, double* step, const Team& team) {
    const Index n = equations.prior.size();
    const auto squared_norm = [&](const double* x) {
        return sum_over(n, team, [x](Index i) { return x[i] * x[i]; });
    };
    Curvature curvature(equations);
    Buffer<double> left(n);
    Buffer<double> direction(n);
    Buffer<double> bent(n);
    double size = sum_over(n, team, [&](Index i) {
        left[i] = slope[i];
        step[i] = 0;
        direction[i] = scaling[i] * slope[i];
        return slope[i] * direction[i];
    });
    std::array<double, 3> moves{HUGE_VAL, HUGE_VAL, HUGE_VAL}; // squared
    for (Index iteration = 0; iteration < iterations.most && size > 0; ++iteration) {
        team.check();
        curvature.apply(direction.data(), bent.data(), team);
        const double length =
            size / sum_over(n, team, [&](Index i) { return direction[i] * bent[i]; });
        const double before = std::exchange(size, sum_over(n, team, [&](Index i) {
                                                step[i] += length * direction[i];
                                                left[i] -= length * bent[i];
                                                return scaling[i] * left[i] * left[i];
                                            }));
        if (iterations.rest > 0) {
            moves[iteration % 3] = length * length * squared_norm(direction.data());
            if (moves[0] + moves[1] + moves[2] <
                std::pow(iterations.rest, 2) * squared_norm(step)) {
                break;
            }
        }
        const double turn = size / before;
        for_chunks(n, team,
                   [&](Index i) { direction[i] = (scaling[i] * left[i]) + (turn * direction[i]); });
    }
}

} // namespace kalscat
