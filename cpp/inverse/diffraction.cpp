#include "inverse/diffraction_level.hpp"

#include "support/blas.hpp"
#include "support/lane_dispatch.hpp"
#include "support/vectors.hpp"

namespace kalscat {
namespace {

constexpr Index widest = 16; // lanes

Index frequency_of(Index level) { return level % 2 == 1 ? (level + 1) / 2 : -(level / 2); }

// The medium times the cosine and the sine of each level: [2 |level| + (0 or 1), cell of a layer].
// The two levels of opposite frequency are cos - i sin and cos + i sin.
struct Sums {
    blas::Matrix<float> re;
    blas::Matrix<float> im;
    bool real; // whether `im` is zero, and unset
};

struct LevelTask {
    const LevelLayout* layout;
    Sums sums;
    blas::Matrix<ComplexF> lines; // [level, view and column]
    bool adjoint;
};

template <int Width> class OppositeLevels {
  public:
    KALSCAT_INLINE explicit OppositeLevels(const LevelTask& task)
        : t_(task), level_(*task.layout), cells_(task.sums.re.columns), parts_(2 * cells_, 0.0F),
          layer_{parts_.data(), &parts_[cells_], round_up(task.layout->plan->layer.ny, widest)} {}

    KALSCAT_INLINE void run(Index size) {
        for (Index level = std::max<Index>(0, (2 * size) - 1); level <= 2 * size; ++level) {
            const float sign = frequency_of(level) > 0 ? 1 : -1;
            if (t_.adjoint) {
                level_.adjoint(level, t_.lines.row(level), layer_);
                add_layer(size, sign, level < 2 * size || size == 0);
            } else {
                make_layer(size, sign);
                level_.apply(level, layer_, t_.lines.row(level));
            }
        }
    }

  private:
    KALSCAT_INLINE void make_layer(Index size, float sign) {
        const float* re = t_.sums.re.row(2 * size);
        const float* im = t_.sums.im.row(2 * size);
#pragma omp simd
        for (Index i = 0; i < cells_; ++i) {
            layer_.re[i] = re[i];
            layer_.im[i] = -sign * re[cells_ + i];
        }
        if (!t_.sums.real) {
#pragma omp simd
            for (Index i = 0; i < cells_; ++i) {
                layer_.re[i] += sign * im[cells_ + i];
                layer_.im[i] += im[i];
            }
        }
    }

    KALSCAT_INLINE void add_layer(Index size, float sign, bool first) {
        float* re = t_.sums.re.row(2 * size);
        float* im = t_.sums.im.row(2 * size);
        if (first) {
            std::fill_n(re, 2 * cells_, 0.0F);
            std::fill_n(im, 2 * cells_, 0.0F);
        }
#pragma omp simd
        for (Index i = 0; i < cells_; ++i) {
            re[i] += layer_.re[i];
            im[i] += layer_.im[i];
            re[cells_ + i] -= sign * layer_.im[i];
            im[cells_ + i] += sign * layer_.re[i];
        }
    }

    LevelTask t_;
    Level<Width> level_;
    Index cells_;
    Buffer<float> parts_;
    Layer layer_;
};

struct RowTask {
    const SortedPlan* rows;
    Shape image;
    blas::Matrix<ComplexF> lines; // of one view: [level, column]
    ComplexF* pixels;
    bool adjoint;
};

// Between the levels of an image and its rows.
template <int Width> class AlongRows {
  public:
    KALSCAT_INLINE explicit AlongRows(const RowTask& task)
        : t_(task), work_(task.rows->plan.length) {}

    KALSCAT_INLINE void run() {
        const auto [rows, width] = std::pair(t_.image.nx, t_.image.ny);
        for (Index first = 0; first < width; first += Width) {
            std::fill_n(work_.data(), work_.size(), Lanes<Width>{});
            for (Index i = 0; i < (t_.adjoint ? rows : t_.lines.rows); ++i) {
                Lanes<Width> values =
                    load_lanes<Width>(place(i, !t_.adjoint) + first, width - first);
                swap_layout(values);
                Lanes<Width>& sum = work_[position(i, !t_.adjoint)];
                sum = sum + values;
            }
            if (work_.size() > 1 && t_.adjoint) {
                transform(t_.rows->plan, work_.data(), rows);
            } else if (work_.size() > 1) {
                transform_back(t_.rows->plan, work_.data(), rows);
            }
            for (Index i = 0; i < (t_.adjoint ? t_.lines.rows : rows); ++i) {
                Lanes<Width> values = work_[position(i, t_.adjoint)];
                swap_layout(values);
                store_lanes(values, place(i, t_.adjoint) + first, width - first);
            }
        }
    }

  private:
    [[nodiscard]] KALSCAT_INLINE ComplexF* place(Index i, bool level) const {
        return level ? t_.lines.row(i) : t_.pixels + (i * t_.image.ny);
    }
    [[nodiscard]] KALSCAT_INLINE Index position(Index i, bool level) const {
        return level ? t_.rows->position(frequency_of(i)) : i;
    }

    RowTask t_;
    Buffer<Lanes<Width>> work_;
};

class Diffraction final : public Jacobian {
  public:
    Diffraction(std::shared_ptr<const DiffractionPlan> plan, const double* weights, bool phase_only)
        : plan_(std::move(plan)),
          layout_{plan_.get(), SortedPlan(plan_->padded.nx), SortedPlan(plan_->padded.ny),
                  SortedPlan(plan_->period.ny)},
          image_rows_(plan_->period.nx),
          levels_(static_cast<Index>(plan_->first_samples.size()) - 1),
          stride_(round_up(plan_->layer.ny, widest)),
          weights_(weights, plan_->views * plan_->image.cells()), real_share_(phase_only ? 0 : 1) {}

    [[nodiscard]] Index rows() const override { return weights_.size(); }
    [[nodiscard]] Index columns() const override { return plan_->layer.cells() * plan_->depth; }

    void apply(const Complex* medium, Complex* data, const Team& whole) const override {
        const Team team = whole.alone_unless(levels_ > 1);
        const Complex sizes = largest_parts(columns(), medium, team);
        const double size = std::max({1e-300, sizes.real(), sizes.imag()});
        const std::scoped_lock lock(busy_);
        Work& work = work_;
        work.sums.real = sizes.imag() == 0;
        team.for_each(plan_->layer.nx, [&](Index x) { to_sums(medium, 1 / size, x, work.sums); });
        run_levels(work, false, team);
        team.for_each(plan_->views, [&](Index view) {
            const Index count = plan_->image.cells();
            Buffer<ComplexF> pixels(count);
            run_on_lanes<AlongRows>(widest_lanes(), rows_of(view, work, pixels.data(), false));
            for (Index i = 0, n = view * count; i < count; ++i, ++n) {
                const double factor = size * plan_->scale * weights_[n];
                data[n] = {real_share_ * factor * pixels[i].real(), factor * pixels[i].imag()};
            }
        });
    }

    void adjoint(const Complex* data, Complex* medium, const Team& whole) const override {
        const Team team = whole.alone_unless(levels_ > 1);
        const Complex sizes = largest_parts(rows(), data, team);
        const double size = std::max({1e-150, sizes.real(), sizes.imag()}) * heaviest_;
        const std::scoped_lock lock(busy_);
        const Work& work = work_;
        team.for_each(plan_->views, [&](Index view) {
            const Index count = plan_->image.cells();
            Buffer<ComplexF> pixels(count);
            const double inverse = 1 / size;
            for (Index i = 0, n = view * count; i < count; ++i, ++n) {
                const double factor = inverse * weights_[n];
                pixels[i] = {static_cast<float>(real_share_ * factor * data[n].real()),
                             static_cast<float>(factor * data[n].imag())};
            }
            run_on_lanes<AlongRows>(widest_lanes(), rows_of(view, work, pixels.data(), true));
        });
        run_levels(work, true, team);
        team.for_each(plan_->layer.nx,
                      [&](Index x) { from_sums(work.sums, size * plan_->scale, x, medium); });
    }

    void assemble(Complex* /*matrix*/, const Team& /*team*/) const override {
        throw std::invalid_argument("this derivative has no matrix");
    }

  private:
    struct Work {
        explicit Work(const Diffraction& of)
            : cells(of.plan_->layer.nx * of.stride_), parts(2 * (of.levels_ + 1) * cells),
              sums{{parts.data(), of.levels_ + 1, cells},
                   {&parts[(of.levels_ + 1) * cells], of.levels_ + 1, cells},
                   false},
              pixels(of.levels_ * of.plan_->views * of.plan_->image.ny),
              lines{pixels.data(), of.levels_, of.plan_->views * of.plan_->image.ny} {}

        Index cells;
        Buffer<float> parts;
        Sums sums;
        Buffer<ComplexF> pixels;
        blas::Matrix<ComplexF> lines;
    };

    [[nodiscard]] blas::Matrix<const float> axis_waves() const {
        return {plan_->axis_waves.data(), levels_ + 1, plan_->depth};
    }

    void to_sums(const Complex* medium, double scale, Index x, const Sums& sums) const {
        const Index count = plan_->layer.ny * plan_->depth;
        const auto* cells = reinterpret_cast<const double*>(medium + (x * count));
        Buffer<float> slab(stride_ * plan_->depth);
        std::fill(slab.data() + count, slab.data() + slab.size(), 0.0F);
        for (Index part = 0; part < (sums.real ? 1 : 2); ++part) {
            for (Index i = 0; i < count; ++i) {
                slab[i] = static_cast<float>(scale * cells[(2 * i) + part]);
            }
            const blas::Matrix<float> out = part == 0 ? sums.re : sums.im;
            blas::multiply(plain(axis_waves()),
                           transposed(blas::Matrix<float>{slab.data(), stride_, plan_->depth}),
                           out.column_range(x * stride_, (x + 1) * stride_));
        }
    }

    void from_sums(const Sums& sums, double scale, Index x, Complex* medium) const {
        const Index ny = plan_->layer.ny;
        const Index count = ny * plan_->depth;
        Buffer<float> slabs(2 * count);
        for (const Index part : {0, 1}) {
            const blas::Matrix<float> in = part == 0 ? sums.re : sums.im;
            blas::multiply(transposed(in.column_range(x * stride_, (x * stride_) + ny)),
                           plain(axis_waves()), {&slabs[part * count], ny, plan_->depth});
        }
        for (Index i = 0; i < count; ++i) {
            medium[(x * count) + i] = {scale * slabs[i], scale * slabs[count + i]};
        }
    }

    void run_levels(const Work& work, bool adjoint, const Team& team) const {
        const LevelTask task{&layout_, work.sums, work.lines, adjoint};
        team.for_each((levels_ + 1) / 2, [&](Index size) {
            run_on_lanes<OppositeLevels>(widest_lanes(), task, size);
        });
    }

    RowTask rows_of(Index view, const Work& work, ComplexF* pixels, bool adjoint) const {
        const Index width = plan_->image.ny;
        return {&image_rows_, plan_->image,
                work.lines.column_range(view * width, (view + 1) * width), pixels, adjoint};
    }

    std::shared_ptr<const DiffractionPlan> plan_;
    LevelLayout layout_;
    SortedPlan image_rows_;
    Index levels_; // an odd number
    Index stride_; // of a layer's rows
    Buffer<double> weights_;
    double real_share_;
    double heaviest_ =
        std::max(1e-150, *std::max_element(weights_.data(), weights_.data() + weights_.size()));
    // It is kept, since clearing fresh pages would take a third of a product.
    mutable Work work_{*this};
    mutable std::mutex busy_;
};

} // namespace

std::shared_ptr<Jacobian> diffraction_jacobian(std::shared_ptr<const DiffractionPlan> plan,
                                               const double* weights, bool phase_only) {
    return std::make_shared<Diffraction>(std::move(plan), weights, phase_only);
}

} // namespace kalscat
