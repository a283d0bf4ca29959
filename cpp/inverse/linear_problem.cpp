#include "inverse/linear_problem.hpp"

#include "support/vectors.hpp"

#include <stdexcept>

namespace kalscat {

LinearProblem::LinearProblem(std::vector<std::shared_ptr<Jacobian>> blocks, Metric metric)
    : blocks_(std::move(blocks)), metric_(std::move(metric)) {
    for (const auto& block : blocks_) {
        if (block->columns() != cells()) {
            throw std::invalid_argument("a Jacobian belongs to another grid");
        }
        rows_ += block->rows();
    }
}

void LinearProblem::apply(const Complex* change, Complex* data, const Team& team) const {
    for (const auto& block : blocks_) {
        block->apply(change, data, team);
        data += block->rows();
    }
}

void LinearProblem::adjoint(const Complex* data, Complex* gradient, const Team& team) const {
    Buffer<Complex> part(blocks_.size() > 1 ? cells() : 0);
    for (std::size_t i = 0; i < blocks_.size(); ++i) {
        blocks_[i]->adjoint(data, i == 0 ? gradient : part.data(), team);
        if (i > 0) {
            combine(cells(), gradient, 1.0, part.data(), gradient, team);
        }
        data += blocks_[i]->rows();
    }
}

void LinearProblem::colour(const Complex* c, Complex* change, const Team& team) const {
    if (metric_.factor) {
        metric_.factor->apply(c, change, team);
        c = change;
    }
    for_chunks(cells(), team, [&](Index i) { change[i] = metric_.scale * metric_.free[i] * c[i]; });
}

void LinearProblem::coefficients_of(const Complex* q, const Complex* base, Complex* c) const {
    for (Index i = 0; i < cells(); ++i) {
        const double diagonal = metric_.scale * metric_.free[i];
        c[i] = (diagonal > 0 ? 1 / diagonal : 0) * (q[i] - base[i]);
    }
}

void LinearProblem::whiten(Complex* gradient, Complex* c, const Team& team) const {
    Complex* out = metric_.factor ? gradient : c;
    const double imaginary = metric_.real ? 0 : 1;
    for_chunks(cells(), team, [&](Index i) {
        out[i] = metric_.scale * metric_.free[i] *
                 Complex(gradient[i].real(), imaginary * gradient[i].imag());
    });
    if (metric_.factor) {
        metric_.factor->apply_transposed(gradient, c, team);
    }
}

void LinearProblem::pull_back(const Complex* data, Complex* change, const Team& team) const {
    Buffer<Complex> own(metric_.factor ? coefficients() : 0);
    Complex* c = metric_.factor ? own.data() : change;
    adjoint(data, change, team);
    whiten(change, c, team);
    colour(c, change, team);
}

} // namespace kalscat
