#include "inverse/jacobian.hpp"

#include "support/vectors.hpp"

namespace kalscat {
namespace {

// Cells per matrix product: few enough for both factors to stay in cache.
constexpr Index chunk = 256;
// Partial sums of one product. It is fixed so that the thread count does not change the result.
constexpr Index most_parts = 16;

// The fields of one side, in whichever form has fewer of them.
template <class Value> class Side {
  public:
    Side(const FieldSet& set, const Team& team)
        : antennas_(set.expansion.rows), stored_(std::min(antennas_, set.fields.rows)),
          cells_(set.fields.columns), fields_(stored_ * cells_) {
        if (expands()) {
            expansion_ = Buffer<Value>(set.expansion.data, antennas_ * stored_);
        }
        team.for_ranges(cells_, 4 * chunk, [&](Index begin, Index end) {
            const Index width = end - begin;
            blas::Matrix<const Complex> part = set.fields.column_range(begin, end);
            Buffer<Complex> combined(expands() ? 0 : stored_ * width);
            if (!expands()) {
                superpose({part, set.expansion}, {combined.data(), stored_, width}, team.alone());
                part = {combined.data(), stored_, width};
            }
            for (Index n = 0; n < stored_; ++n) {
                scaled_copy(width, 1, part.row(n), &fields_[(n * cells_) + begin]);
            }
        });
    }

    [[nodiscard]] Index antennas() const { return antennas_; }
    [[nodiscard]] Index stored() const { return stored_; }
    [[nodiscard]] blas::Matrix<const Value> fields() const {
        return {fields_.data(), stored_, cells_};
    }

    // Takes [stored field, width] to [width, antenna].
    [[nodiscard]] Buffer<Value> expand(const Value* in, Index width) const {
        return turn({in, stored_, width}, transposed(expansion()));
    }
    // The transpose of that: [antenna, width] to [width, stored field].
    [[nodiscard]] Buffer<Value> reduce(const Value* in, Index width) const {
        return turn({in, antennas_, width}, plain(expansion()));
    }
    // [antenna, cell]
    [[nodiscard]] Buffer<Value> antenna_fields() const {
        if (!expands()) {
            return {fields_.data(), fields_.size()};
        }
        Buffer<Value> out(antennas_ * cells_);
        blas::multiply(plain(expansion()), plain(fields()), {out.data(), antennas_, cells_});
        return out;
    }

  private:
    [[nodiscard]] bool expands() const { return stored_ < antennas_; }
    [[nodiscard]] blas::Matrix<const Value> expansion() const {
        return {expansion_.data(), antennas_, stored_};
    }
    [[nodiscard]] Buffer<Value> turn(blas::Matrix<const Value> in, blas::Factor<Value> by) const {
        Buffer<Value> out(in.columns * by.columns);
        if (expands()) {
            blas::multiply(transposed(in), by, {out.data(), in.columns, by.columns});
        } else {
            transpose(in.rows, in.columns, in.data, out.data());
        }
        return out;
    }

    Index antennas_;
    Index stored_;
    Index cells_;
    Buffer<Value> fields_;
    Buffer<Value> expansion_;
};

// Single precision has a narrow range, so what enters it is first scaled to size one.
double largest(const Complex* values, Index n) {
    double size = 1e-300;
    for (Index i = 0; i < n; ++i) {
        size = std::max({size, std::abs(values[i].real()), std::abs(values[i].imag())});
    }
    return size;
}

template <class Value> class FieldProducts final : public Jacobian {
  public:
    FieldProducts(const FieldSet& sources, const FieldSet& receivers, const Complex* weights,
                  GridMap to_solver, const Team& team)
        : u_(sources, team), v_(receivers, team), cells_(sources.fields.columns),
          weights_(weights, u_.antennas() * v_.antennas()), to_solver_(std::move(to_solver)) {}

    [[nodiscard]] Index rows() const override { return weights_.size(); }
    [[nodiscard]] Index columns() const override {
        return to_solver_ ? to_solver_->input_shape().cells() : cells_;
    }

    // data = weights (U diag(medium) V^T)
    void apply(const Complex* medium, Complex* data, const Team& team) const override {
        Buffer<Complex> mapped(to_solver_ ? cells_ : 0);
        if (to_solver_) {
            to_solver_->apply(medium, mapped.data(), team);
            medium = mapped.data();
        }
        const double scale = largest(medium, cells_);
        const Index size = u_.stored() * v_.stored();
        const Index grain = round_up(ceil_div(cells_, most_parts), chunk);
        const Index parts = ceil_div(cells_, grain);
        Buffer<Value> sums(parts * size);
        team.for_ranges(cells_, grain, [&](Index begin, Index end) {
            Buffer<Value> factor(chunk);
            Buffer<Value> scaled(u_.stored() * chunk);
            for (Index first = begin; first < end; first += chunk) {
                const Index width = std::min(chunk, end - first);
                const blas::Matrix<Value> left{scaled.data(), u_.stored(), width};
                scaled_copy(width, 1 / scale, medium + first, factor.data());
                for (Index n = 0; n < left.rows; ++n) {
                    product(width, factor.data(), u_.fields().row(n) + first, left.row(n));
                }
                blas::multiply(plain(left),
                               transposed(v_.fields().column_range(first, first + width)),
                               {&sums[begin / grain * size], left.rows, v_.stored()}, 1,
                               first > begin ? 1 : 0);
            }
        });
        for (Index part = 1; part < parts; ++part) {
            combine(size, sums.data(), 1.0, &sums[part * size], sums.data(), team.alone());
        }
        const Buffer<Value> values =
            v_.expand(u_.expand(sums.data(), v_.stored()).data(), u_.antennas());
        scaled_copy(rows(), scale, values.data(), data);
        product(rows(), weights_.data(), data, data);
    }

    // The adjoint is the conjugate of the transpose applied to conjugated data.
    void adjoint(const Complex* data, Complex* medium, const Team& team) const override {
        Buffer<Complex> weighted(rows());
        for (Index i = 0; i < rows(); ++i) {
            weighted[i] = weights_[i] * std::conj(data[i]);
        }
        const double scale = largest(weighted.data(), rows());
        Buffer<Value> values(rows());
        scaled_copy(rows(), 1 / scale, weighted.data(), values.data());
        const Buffer<Value> reduced =
            v_.reduce(u_.reduce(values.data(), v_.antennas()).data(), u_.stored());
        const blas::Matrix<const Value> mixing{reduced.data(), u_.stored(), v_.stored()};
        Buffer<Complex> unmapped(to_solver_ ? cells_ : 0);
        Complex* out = to_solver_ ? unmapped.data() : medium;
        team.for_ranges(cells_, chunk, [&](Index begin, Index end) {
            const Index width = end - begin;
            Buffer<Value> storage(u_.stored() * chunk);
            const blas::Matrix<Value> mixed{storage.data(), u_.stored(), width};
            blas::multiply(plain(mixing), plain(v_.fields().column_range(begin, end)), mixed);
            Buffer<Value> sum(chunk, Value{});
            for (Index n = 0; n < mixed.rows; ++n) {
                add_product(width, u_.fields().row(n) + begin, mixed.row(n), sum.data());
            }
            for (Index i = 0; i < width; ++i) {
                out[begin + i] = scale * Complex(std::conj(sum[i]));
            }
        });
        if (to_solver_) {
            to_solver_->apply_transposed(out, medium, team);
        }
    }

    void assemble(Complex* matrix, const Team& team) const override {
        const Buffer<Value> u = u_.antenna_fields();
        const Buffer<Value> v = v_.antenna_fields();
        team.for_each(rows(), [&](Index row) {
            Buffer<Complex> unmapped(to_solver_ ? cells_ : 0);
            Complex* out = to_solver_ ? unmapped.data() : matrix + (row * cells_);
            const Value* source = &u[row / v_.antennas() * cells_];
            const Value* receiver = &v[row % v_.antennas() * cells_];
            for (Index i = 0; i < cells_; ++i) {
                out[i] = weights_[row] * Complex(source[i] * receiver[i]);
            }
            if (to_solver_) {
                to_solver_->apply_transposed(out, matrix + (row * columns()), team.alone());
            }
        });
    }

  private:
    Side<Value> u_;
    Side<Value> v_;
    Index cells_;
    Buffer<Complex> weights_;
    GridMap to_solver_;
};

} // namespace

void superpose(const FieldSet& set, blas::Matrix<Complex> out, const Team& team) {
    const Complex* begin = set.expansion.data;
    const Complex* end = begin + (set.expansion.rows * set.expansion.columns);
    const auto terms = std::count_if(begin, end, [](Complex entry) { return entry != 0.0; });
    if (terms > out.rows) {
        team.for_ranges(out.columns, 4 * chunk, [&](Index first, Index last) {
            blas::multiply(plain(set.expansion), plain(set.fields.column_range(first, last)),
                           out.column_range(first, last));
        });
        return;
    }
    // Most often the antennas are the basis in another order.
    team.for_each(out.rows, [&](Index n) {
        std::fill_n(out.row(n), out.columns, Complex{});
        for (Index l = 0; l < set.fields.rows; ++l) {
            if (const Complex factor = set.expansion.row(n)[l]; factor != 0.0) {
                combine(out.columns, out.row(n), factor, set.fields.row(l), out.row(n),
                        team.alone());
            }
        }
    });
}

std::shared_ptr<Jacobian> Jacobian::make(const FieldSet& sources, const FieldSet& receivers,
                                         const Complex* weights, GridMap to_solver, bool single,
                                         const Team& team) {
    if (single) {
        return std::make_shared<FieldProducts<ComplexF>>(sources, receivers, weights,
                                                         std::move(to_solver), team);
    }
    return std::make_shared<FieldProducts<Complex>>(sources, receivers, weights,
                                                    std::move(to_solver), team);
}

} // namespace kalscat
