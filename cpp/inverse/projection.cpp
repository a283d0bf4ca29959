#include "inverse/projection.hpp"

#include <cmath>

// Projected gradient steps on the dual problem (Chambolle), with the box inside
// the primal formula (Beck and Teboulle).
namespace kalscat {
namespace {

KALSCAT_VECTORISED void primal_step(Shape shape, double weight, const double* wanted,
                                    const double* dual_x, const double* dual_y,
                                    const double* dual_z, const double* low, const double* high,
                                    double* __restrict value) {
    // The duals vanish on the last row and column, so one flat loop covers the edges too.
    for (Index i = 0; i < shape.cells(); ++i) {
        double divergence = dual_x[i] - dual_x[i - shape.ny] + dual_y[i] - dual_y[i - 1];
        if (dual_z != nullptr) {
            divergence += dual_z[i] - dual_z[i - (shape.nx * shape.ny)];
        }
        const double x = wanted[i] + (weight * divergence);
        const double raised = x < low[i] ? low[i] : x;
        value[i] = raised > high[i] ? high[i] : raised;
    }
}

KALSCAT_VECTORISED void ascend(Shape shape, double step, const double* value,
                               double* __restrict dual_x, double* __restrict dual_y,
                               double* __restrict squares) {
    const Index layer = shape.layer().cells();
    for (Index start = 0; start < shape.cells(); start += layer) {
        for (Index i = start; i < start + layer - shape.ny; ++i) {
            dual_x[i] += step * (value[i + shape.ny] - value[i]);
        }
    }
    for (Index row = 0; row < shape.cells(); row += shape.ny) {
        for (Index i = row; i < row + shape.ny - 1; ++i) {
            dual_y[i] += step * (value[i + 1] - value[i]);
        }
    }
    for (Index i = 0; i < shape.cells(); ++i) {
        squares[i] += (dual_x[i] * dual_x[i]) + (dual_y[i] * dual_y[i]);
    }
}

KALSCAT_VECTORISED void ascend_in_z(Shape shape, double step, const double* value,
                                    double* __restrict dual_z, double* __restrict squares) {
    const Index layer = shape.layer().cells();
    for (Index i = 0; i < shape.cells() - layer; ++i) {
        dual_z[i] += step * (value[i + layer] - value[i]);
        squares[i] += dual_z[i] * dual_z[i];
    }
}

// `dual_z` may be null.
KALSCAT_VECTORISED void shrink(Index n, const double* squares, double* __restrict dual_x,
                               double* __restrict dual_y, double* __restrict dual_z) {
    for (Index i = 0; i < n; ++i) {
        const auto square = static_cast<float>(squares[i]);
        const double factor = 1.0F / std::sqrt(square < 1.0F ? 1.0F : square);
        dual_x[i] *= factor;
        dual_y[i] *= factor;
        if (dual_z != nullptr) {
            dual_z[i] *= factor;
        }
    }
}

} // namespace

double total_variation(const Complex* q, Shape shape) {
    double sum = 0;
    for (Index i = 0; i < shape.rows(); ++i) {
        for (Index j = 0; j < shape.ny; ++j) {
            const Complex* cell = q + (i * shape.ny) + j;
            sum += std::sqrt(
                ((i + 1) % shape.nx > 0 ? std::norm(cell[shape.ny] - *cell) : 0) +
                (i + shape.nx < shape.rows() ? std::norm(cell[shape.nx * shape.ny] - *cell) : 0) +
                (j + 1 < shape.ny ? std::norm(cell[1] - *cell) : 0));
        }
    }
    return sum;
}

Projection::Projection(const Metric& metric, const Complex* base, Bounds bounds)
    : shape_(metric.shape), parts_(metric.real ? 1 : 2) {
    const Index n = shape_.cells();
    for (Part& part : parts_) {
        const auto of = [&](Complex z) { return &part == parts_.data() ? z.real() : z.imag(); };
        part.low = part.high = part.wanted = part.value = std::vector<double>(n);
        part.dual_x = part.dual_y = std::vector<double>(shape_.ny + n, 0.0);
        part.dual_z.resize(shape_.volume ? shape_.layer().cells() + n : 0);
        for (Index i = 0; i < n; ++i) {
            part.low[i] = of(metric.free[i] != 0 ? bounds.low[i] : base[i]);
            part.high[i] = of(metric.free[i] != 0 ? bounds.high[i] : base[i]);
        }
    }
}

double* Projection::first_dual_z(Part& part) const {
    return shape_.volume ? &part.dual_z[shape_.layer().cells()] : nullptr;
}

void Projection::update_values(double weight) {
    for (Part& p : parts_) {
        primal_step(shape_, weight, p.wanted.data(), &p.dual_x[shape_.ny], &p.dual_y[shape_.ny],
                    first_dual_z(p), p.low.data(), p.high.data(), p.value.data());
    }
}

void Projection::update_duals(double weight) {
    Buffer<double> squares(shape_.cells(), 0.0);
    // Just below two over the Laplacian's largest eigenvalue.
    const double step = (shape_.volume ? 0.16 : 0.24) / weight;
    for (Part& p : parts_) {
        if (shape_.volume) {
            ascend_in_z(shape_, step, p.value.data(), first_dual_z(p), squares.data());
        }
        ascend(shape_, step, p.value.data(), &p.dual_x[shape_.ny], &p.dual_y[shape_.ny],
               squares.data());
    }
    for (Part& p : parts_) {
        shrink(shape_.cells(), squares.data(), &p.dual_x[shape_.ny], &p.dual_y[shape_.ny],
               first_dual_z(p));
    }
}

void Projection::apply(Complex* q, double weight, const Team& team) {
    constexpr int dual_steps = 6;
    const bool real = parts_.size() == 1;
    for (Index i = 0; i < shape_.cells(); ++i) {
        parts_.back().wanted[i] = q[i].imag();
        parts_.front().wanted[i] = q[i].real();
    }
    update_values(weight);
    for (int step = 0; step < dual_steps && weight > 0; ++step) {
        team.check();
        update_duals(weight);
        update_values(weight);
    }
    for (Index i = 0; i < shape_.cells(); ++i) {
        q[i] = {parts_.front().value[i], real ? 0 : parts_.back().value[i]};
    }
}

} // namespace kalscat
