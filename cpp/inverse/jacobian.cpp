#include "inverse/jacobian.hpp"

#include "support/vectors.hpp"

namespace kalscat {
namespace {

// Partial sums of one product. It is fixed so that the thread count does not change the result.
constexpr Index most_parts = 16;

// The sources or the receivers. Tiles store their fields or the basis, whichever has fewer.
template <class Value> class Side {
  public:
    explicit Side(blas::Matrix<const Complex> expansion)
        : antennas_(expansion.rows), stored_(std::min(antennas_, expansion.columns)),
          to_stored_(expansion.data, stored_ * expansion.columns) {
        if (expands()) {
            expansion_ = Buffer<Value>(expansion.data, antennas_ * stored_);
            for (Index i = 0; i < to_stored_.size(); ++i) {
                to_stored_[i] = i % (stored_ + 1) == 0 ? 1 : 0;
            }
        }
    }

    [[nodiscard]] Index antennas() const { return antennas_; }
    [[nodiscard]] Index stored() const { return stored_; }
    // [stored field, basis field]
    [[nodiscard]] blas::Matrix<const Complex> to_stored() const {
        return {to_stored_.data(), stored_, to_stored_.size() / stored_};
    }

    // Takes [stored field, width] to [width, antenna].
    [[nodiscard]] Buffer<Value> expand(const Value* in, Index width) const {
        return turn({in, stored_, width}, transposed(expansion()));
    }
    // The transpose of that: [antenna, width] to [width, stored field].
    [[nodiscard]] Buffer<Value> reduce(const Value* in, Index width) const {
        return turn({in, antennas_, width}, plain(expansion()));
    }
    // Takes [stored field, cell] to [antenna, cell].
    [[nodiscard]] Buffer<Value> antenna_fields(Buffer<Value> fields) const {
        if (!expands()) {
            return fields;
        }
        const blas::Matrix<Value> in{fields.data(), stored_, fields.size() / stored_};
        Buffer<Value> out(antennas_ * in.columns);
        blas::multiply(plain(expansion()), plain(in), {out.data(), antennas_, in.columns});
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
    Buffer<Complex> to_stored_;
    Buffer<Value> expansion_;
};

// Single precision has a narrow range, so what enters it is first scaled to size one.
double largest(const Complex* values, Index n, const Team& team) {
    const Complex sizes = largest_parts(n, values, team);
    return std::max({1e-300, sizes.real(), sizes.imag()});
}

// From a medium to a factor for each component of the fields in each solver cell, and back.
class Couplings {
  public:
    Couplings(std::vector<Coupling> couplings, Index field_size) : list_(std::move(couplings)) {
        for (const Coupling& coupling : list_) {
            components_ += coupling.components;
        }
        cells_ = field_size / components_;
    }

    [[nodiscard]] bool is_identity() const { return components_ == 1 && !list_[0].to_solver; }
    [[nodiscard]] Index columns() const {
        return list_[0].to_solver ? list_[0].to_solver->input_shape().cells() : cells_;
    }

    void apply(const Complex* medium, Complex* factors, const Team& team) const {
        for (const auto& [to_solver, components] : list_) {
            if (to_solver) {
                to_solver->apply(medium, factors, team);
            }
            for (Index c = to_solver ? 1 : 0; c < components; ++c) {
                std::copy_n(to_solver ? factors : medium, cells_, factors + (c * cells_));
            }
            factors += components * cells_;
        }
    }

    // It overwrites the sums.
    void apply_transposed(Complex* sums, Complex* medium, const Team& team) const {
        Buffer<Complex> later(list_.size() > 1 ? columns() : 0);
        Complex* out = medium;
        for (const auto& [to_solver, components] : list_) {
            for (Index c = 1; c < components; ++c) {
                combine(cells_, sums, 1.0, sums + (c * cells_), sums, team);
            }
            if (to_solver) {
                to_solver->apply_transposed(sums, out, team);
            } else {
                std::copy_n(sums, cells_, out);
            }
            if (std::exchange(out, later.data()) != medium) {
                combine(columns(), medium, 1.0, later.data(), medium, team);
            }
            sums += components * cells_;
        }
    }

  private:
    std::vector<Coupling> list_;
    Index components_ = 0;
    Index cells_ = 0;
};

template <class Value> class FieldProducts final : public Jacobian {
  public:
    FieldProducts(const BasisFields& basis, const Expansions& antennas, const Complex* weights,
                  std::vector<Coupling> couplings, const Team& team)
        : u_(antennas[0]), v_(antennas[1]), cells_(basis.grid.cells()),
          weights_(weights, u_.antennas() * v_.antennas()),
          to_solver_(std::move(couplings), cells_) {
        const std::vector<Box> boxes = tiles_for(basis.grid, u_.stored() * v_.stored());
        tiles_.resize(boxes.size());
        team.for_each(tile_count(), [&](Index i) {
            tiles_[i] = {basis, boxes[i], {u_.to_stored(), v_.to_stored()}, team.alone()};
        });
    }

    [[nodiscard]] Index rows() const override { return weights_.size(); }
    [[nodiscard]] Index columns() const override { return to_solver_.columns(); }

    // data = weights (U diag(medium) V^T)
    void apply(const Complex* medium, Complex* data, const Team& team) const override {
        Buffer<Complex> mapped(is_mapped() ? cells_ : 0);
        if (is_mapped()) {
            to_solver_.apply(medium, mapped.data(), team);
            medium = mapped.data();
        }
        const double scale = largest(medium, cells_, team);
        const Index size = u_.stored() * v_.stored();
        const Index parts = std::min(most_parts, tile_count());
        Buffer<Value> sums(parts * size);
        team.for_each(parts, [&](Index part) {
            const blas::Matrix<Value> sum{&sums[part * size], u_.stored(), v_.stored()};
            std::fill_n(sum.data, size, Value{});
            for (Index i = part; i < tile_count(); i += parts) {
                tiles_[i].integrate(medium, 1 / scale, sum);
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
        const double scale = largest(weighted.data(), rows(), team);
        Buffer<Value> values(rows());
        scaled_copy(rows(), 1 / scale, weighted.data(), values.data());
        const Buffer<Value> reduced =
            v_.reduce(u_.reduce(values.data(), v_.antennas()).data(), u_.stored());
        const blas::Matrix<const Value> mixing{reduced.data(), u_.stored(), v_.stored()};
        Buffer<Complex> unmapped(is_mapped() ? cells_ : 0);
        Complex* out = is_mapped() ? unmapped.data() : medium;
        team.for_each(tile_count(), [&](Index i) { tiles_[i].spread(mixing, scale, out); });
        if (is_mapped()) {
            to_solver_.apply_transposed(out, medium, team);
        }
    }

    void assemble(Complex* matrix, const Team& team) const override {
        const Buffer<Value> u = u_.antenna_fields(stored_fields(0, u_.stored()));
        const Buffer<Value> v = v_.antenna_fields(stored_fields(1, v_.stored()));
        team.for_each(rows(), [&](Index row) {
            Buffer<Complex> unmapped(is_mapped() ? cells_ : 0);
            Complex* out = is_mapped() ? unmapped.data() : matrix + (row * cells_);
            const Value* source = &u[row / v_.antennas() * cells_];
            const Value* receiver = &v[row % v_.antennas() * cells_];
            for (Index i = 0; i < cells_; ++i) {
                out[i] = weights_[row] * Complex(source[i] * receiver[i]);
            }
            if (is_mapped()) {
                to_solver_.apply_transposed(out, matrix + (row * columns()), team.alone());
            }
        });
    }

  private:
    [[nodiscard]] bool is_mapped() const { return !to_solver_.is_identity(); }
    [[nodiscard]] Index tile_count() const { return static_cast<Index>(tiles_.size()); }

    [[nodiscard]] Buffer<Value> stored_fields(int side, Index count) const {
        Buffer<Value> fields(count * cells_);
        for (const FieldTile<Value>& tile : tiles_) {
            tile.paste(side, {fields.data(), count, cells_});
        }
        return fields;
    }

    Side<Value> u_;
    Side<Value> v_;
    Index cells_; // of all components
    Buffer<Complex> weights_;
    Couplings to_solver_;
    std::vector<FieldTile<Value>> tiles_;
};

} // namespace

std::shared_ptr<Jacobian> Jacobian::make(const BasisFields& basis, const Expansions& antennas,
                                         const Complex* weights, std::vector<Coupling> couplings,
                                         bool single, const Team& team) {
    if (single) {
        return std::make_shared<FieldProducts<ComplexF>>(basis, antennas, weights,
                                                         std::move(couplings), team);
    }
    return std::make_shared<FieldProducts<Complex>>(basis, antennas, weights, std::move(couplings),
                                                    team);
}

} // namespace kalscat
