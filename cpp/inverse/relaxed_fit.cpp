#include "inverse/relaxed_fit.hpp"

#include "inverse/cell_contrast.hpp"
#include "inverse/lbfgs.hpp"
#include "support/vectors.hpp"

namespace kalscat {
namespace {

using blas::Matrix;

constexpr Index cells_a_turn = 256;

struct CellSums {
    std::array<float, cells_a_turn> currents{};
    std::array<float, cells_a_turn> fields{};
    std::array<ComplexF, cells_a_turn> crossed{};
};

KALSCAT_VECTORISED void add_wave(Index n, const ComplexF* j, const ComplexF* u, CellSums& sums) {
#pragma omp simd
    for (Index i = 0; i < n; ++i) {
        sums.currents[i] += (j[i].real() * j[i].real()) + (j[i].imag() * j[i].imag());
        sums.fields[i] += (u[i].real() * u[i].real()) + (u[i].imag() * u[i].imag());
        sums.crossed[i] += std::conj(u[i]) * j[i];
    }
}

// error = J - q u, and u becomes the conjugate of the weighted error.
KALSCAT_VECTORISED void weigh_error(Index n, const ComplexF* j, const ComplexF* q,
                                    const float* weights, ComplexF* u, ComplexF* error) {
#pragma omp simd
    for (Index i = 0; i < n; ++i) {
        error[i] = j[i] - (q[i] * u[i]);
        u[i] = weights[i] * std::conj(error[i]);
    }
}

KALSCAT_VECTORISED void conjugate(Index n, ComplexF* values) {
#pragma omp simd
    for (Index i = 0; i < n; ++i) {
        values[i] = std::conj(values[i]);
    }
}

// Each product takes the slowest axis and leaves it the fastest, so the last restores the order.
Buffer<ComplexF> along_axes(Buffer<ComplexF> array, const CurrentModes& modes, bool to_cells) {
    for (const auto& axis : modes.axes) {
        const auto factor = to_cells ? blas::plain(axis) : blas::transposed(axis);
        const Index rest = array.size() / factor.rows;
        Buffer<ComplexF> next(rest * factor.columns);
        blas::multiply(blas::transposed(Matrix<ComplexF>{array.data(), factor.rows, rest}), factor,
                       Matrix<ComplexF>{next.data(), rest, factor.columns});
        array = std::move(next);
    }
    return array;
}

// q is solved for cell by cell, so the currents are the only unknowns.
class RelaxedFit {
  public:
    RelaxedFit(const CurrentModes& modes, const CurrentData& data, const RelaxedEquation& equation,
               ComplexF* currents, Complex* q, const Team& team)
        : modes_(modes), data_(data), equation_(equation), team_(team),
          waves_(equation.incident.rows), cells_(equation.incident.columns),
          parts_(data.radiating.rows), currents_(currents), q_(q), fields_(waves_ * cells_),
          contrast_(cells_), weights_(cells_), coefficients_(waves_ * modes.count),
          radiated_(waves_ * parts_), pull_(waves_ * parts_), change_(waves_ * parts_),
          conjugated_(data.radiating.data, parts_ * modes.count) {
        conjugate(conjugated_.size(), conjugated_.data());
    }

    [[nodiscard]] RelaxedErrors errors() const { return errors_; }

    double evaluate(const ComplexF* x, ComplexF* slope) {
        std::copy_n(x, coefficients_.size(), coefficients_.data());
        stretch(coefficients_.data(), false);
        errors_.data = fit_data();
        team_.for_each(waves_, [&](Index wave) { radiate(wave); });
        team_.for_ranges(cells_, cells_a_turn,
                         [&](Index begin, Index end) { choose_medium(begin, end); });
        std::vector<double> errors(waves_);
        team_.for_each(waves_, [&](Index wave) {
            errors[wave] = equation_slope(wave, slope + (wave * modes_.count));
        });
        errors_.equation = std::accumulate(errors.begin(), errors.end(), 0.0);
        stretch(slope, true);
        return errors_.data + errors_.equation;
    }

  private:
    [[nodiscard]] Matrix<ComplexF> by_part(Buffer<ComplexF>& values) const {
        return {values.data(), waves_, parts_};
    }

    // Scales the radiating parts, after adding the data's pull to them if asked.
    void stretch(ComplexF* values, bool pulled) {
        const Matrix<ComplexF> rows{values, waves_, modes_.count};
        blas::multiply(blas::plain(rows), blas::transposed(data_.radiating), by_part(radiated_));
        for (Index i = 0; i < radiated_.size(); ++i) {
            const ComplexF before = radiated_[i];
            radiated_[i] = data_.stretch[i] * (pulled ? before + pull_[i] : before);
            change_[i] = radiated_[i] - before;
        }
        const Matrix<ComplexF> basis{conjugated_.data(), parts_, modes_.count};
        blas::multiply(blas::plain(by_part(change_)), blas::plain(basis), rows, 1, 1);
    }

    // Returns the data's error, and leaves its slope by the radiating parts.
    double fit_data() {
        const Index sources = data_.sources.rows;
        const Index receivers = data_.receivers.rows;
        Buffer<ComplexF> by_wave(waves_ * receivers);
        Buffer<ComplexF> residual(sources * receivers);
        const Matrix<ComplexF> heard{by_wave.data(), waves_, receivers};
        const Matrix<ComplexF> errors{residual.data(), sources, receivers};
        blas::multiply(blas::plain(by_part(radiated_)), blas::transposed(data_.receivers), heard);
        blas::multiply(blas::plain(data_.sources), blas::plain(heard), errors);
        double sum = 0;
        for (Index i = 0; i < residual.size(); ++i) {
            const ComplexF error = residual[i] - data_.values[i];
            sum += data_.weights[i] * std::norm(error);
            residual[i] = data_.weights[i] * std::conj(error);
        }
        blas::multiply(blas::transposed(data_.sources), blas::plain(errors), heard);
        blas::multiply(blas::plain(heard), blas::plain(data_.receivers), by_part(pull_));
        conjugate(pull_.size(), pull_.data());
        return sum;
    }

    void radiate(Index wave) {
        Index block_size = 1;
        for (const auto& axis : modes_.axes) {
            block_size *= axis.rows;
        }
        Buffer<ComplexF> block(block_size, 0);
        for (Index m = 0; m < modes_.count; ++m) {
            block[modes_.chosen[m]] = coefficients_[(wave * modes_.count) + m];
        }
        ComplexF* current = currents_ + (wave * cells_);
        ComplexF* field = &fields_[wave * cells_];
        std::copy_n(along_axes(std::move(block), modes_, true).data(), cells_, current);
        potential().scatter(nullptr, current, field, team_.alone());
        combine(cells_, field, 1, equation_.incident.row(wave), field, team_.alone());
    }

    void choose_medium(Index begin, Index end) {
        CellSums sums;
        for (Index first = begin; first < waves_ * cells_; first += cells_) {
            add_wave(end - begin, currents_ + first, &fields_[first], sums);
        }
        for (Index cell = begin, i = 0; cell < end; ++cell, ++i) {
            const CellContrast rule{sums.currents[i], sums.fields[i], sums.crossed[i],
                                    equation_.beta};
            q_[cell] = rule.best(equation_.low[cell], equation_.high[cell]);
            contrast_[cell] = ComplexF(q_[cell]);
            weights_[cell] =
                static_cast<float>(equation_.weight / std::norm(1.0 + (equation_.beta * q_[cell])));
        }
    }

    // K is symmetric, so the conjugate of the slope is (1 - K q) times that of the weighted error.
    double equation_slope(Index wave, ComplexF* slope) {
        ComplexF* weighted = &fields_[wave * cells_];
        Buffer<ComplexF> work(cells_);
        weigh_error(cells_, currents_ + (wave * cells_), contrast_.data(), weights_.data(),
                    weighted, work.data());
        conjugate(cells_, work.data());
        const double sum = dot(cells_, work.data(), weighted, team_.alone()).real();
        potential().lippmann_schwinger(contrast_.data(), weighted, work.data(), team_.alone());
        const Buffer<ComplexF> block = along_axes(std::move(work), modes_, false);
        for (Index m = 0; m < modes_.count; ++m) {
            slope[m] = std::conj(block[modes_.chosen[m]]);
        }
        return sum;
    }

    [[nodiscard]] const Potential<ComplexF>& potential() const {
        return *equation_.kernel->potentials.single;
    }

    CurrentModes modes_;
    CurrentData data_;
    RelaxedEquation equation_;
    Team team_;
    Index waves_;
    Index cells_;
    Index parts_;
    ComplexF* currents_;
    Complex* q_;
    Buffer<ComplexF> fields_;
    Buffer<ComplexF> contrast_;
    Buffer<float> weights_; // of each cell's squared error
    Buffer<ComplexF> coefficients_;
    Buffer<ComplexF> radiated_; // [wave, part], as are the next two
    Buffer<ComplexF> pull_;
    Buffer<ComplexF> change_;
    Buffer<ComplexF> conjugated_; // of `radiating`
    RelaxedErrors errors_{};
};

} // namespace

RelaxedErrors relax(const CurrentModes& modes, const CurrentData& data,
                    const RelaxedEquation& equation, Index iterations, ComplexF* coefficients,
                    ComplexF* currents, Complex* q, const Team& team) {
    RelaxedFit fit(modes, data, equation, currents, q, team);
    minimise([&](const ComplexF* x, ComplexF* slope) { return fit.evaluate(x, slope); },
             equation.incident.rows * modes.count, coefficients, iterations, team);
    return fit.errors();
}

} // namespace kalscat
