// One level of the diffraction theorem: from a layer to a line of pixels in each view, and back.
#pragma once

#include "inverse/diffraction.hpp"
#include "support/buffer.hpp"

namespace kalscat {

// A transform, with the position in it of each frequency.
struct SortedPlan {
    explicit SortedPlan(Index length) : plan(length), positions(length) {
        for (Index i = 0; i < length; ++i) {
            positions[wrapped(plan.signed_frequency[i])] = i;
        }
    }

    [[nodiscard]] Index wrapped(Index i) const {
        return ((i % plan.length) + plan.length) % plan.length;
    }
    [[nodiscard]] Index position(Index frequency) const { return positions[wrapped(frequency)]; }

    LanePlan plan;
    std::vector<Index> positions;
};

// What all levels share.
struct LevelLayout {
    const DiffractionPlan* plan;
    SortedPlan x;
    SortedPlan y;
    SortedPlan columns;
};

// A layer with its real and imaginary parts apart. Rows are padded to whole lanes.
struct Layer {
    float* re;
    float* im;
    Index stride;
};

template <int Width> class Level {
  public:
    using L = Lanes<Width>;

    KALSCAT_INLINE explicit Level(const LevelLayout& layout)
        : l_(&layout), plan_(layout.plan), x_groups_(ceil_div(plan_->bins.shape.nx, Width)),
          columns_(round_up(plan_->layer.ny, Width)), stride_((x_groups_ * Width) + 8),
          view_groups_(ceil_div(plan_->views, Width)), period_(round_up(plan_->period.ny, Width)),
          work_(std::max(plan_->padded.nx, plan_->padded.ny)), half_(x_groups_ * columns_),
          spectrum_(plan_->bins.shape.ny * stride_), waves_(view_groups_ * period_) {
        for (Index i = 0; i < x_groups_ * Width; ++i) {
            x_positions_.push_back(l_->x.position(plan_->bins.x0 + i));
        }
        for (Index j = 0; j < plan_->bins.shape.ny; ++j) {
            y_positions_.push_back(l_->y.position(plan_->bins.y0 + j));
        }
    }

    // lines[view, column]
    KALSCAT_INLINE void apply(Index level, Layer layer, ComplexF* lines) {
        for (Index first = 0; first < columns_; first += Width) {
            along_x(layer, first);
        }
        for (Index group = 0; group < x_groups_; ++group) {
            along_y(group);
        }
        std::fill_n(waves_.data(), waves_.size(), L{});
        for (Index n = plan_->first_samples[level]; n < plan_->first_samples[level + 1]; ++n) {
            interpolate(plan_->samples[n]);
        }
        for (Index group = 0; group < view_groups_; ++group) {
            transform_back(l_->columns.plan, &waves_[group * period_], plan_->image.ny);
            exchange_lines<true>(group, lines);
        }
    }

    KALSCAT_INLINE void adjoint(Index level, ComplexF* lines, Layer layer) {
        for (Index group = 0; group < view_groups_; ++group) {
            exchange_lines<false>(group, lines);
            transform(l_->columns.plan, &waves_[group * period_], plan_->image.ny);
        }
        std::fill_n(spectrum_.data(), spectrum_.size(), ComplexF{});
        for (Index n = plan_->first_samples[level]; n < plan_->first_samples[level + 1]; ++n) {
            spread(plan_->samples[n]);
        }
        for (Index group = 0; group < x_groups_; ++group) {
            back_along_y(group);
        }
        for (Index first = 0; first < columns_; first += Width) {
            back_along_x(layer, first);
        }
    }

  private:
    using Row [[gnu::vector_size(2 * window_width * sizeof(float))]] = float;

    // The middle cell goes to the origin, round which the taper is even.
    [[nodiscard]] KALSCAT_INLINE static Index centred(Index i, Index cells, Index period) {
        return i < cells / 2 ? i - (cells / 2) + period : i - (cells / 2);
    }

    KALSCAT_INLINE void along_x(Layer layer, Index first) {
        const Index nx = plan_->layer.nx;
        std::fill_n(work_.data(), plan_->padded.nx, L{});
        for (Index i = 0; i < nx; ++i) {
            L cells;
            std::memcpy(&cells.re, layer.re + (i * layer.stride) + first, sizeof(cells.re));
            std::memcpy(&cells.im, layer.im + (i * layer.stride) + first, sizeof(cells.im));
            work_[centred(i, nx, plan_->padded.nx)] = cells * plan_->tapers[0][i];
        }
        transform(l_->x.plan, work_.data(), plan_->padded.nx);
        for (Index group = 0; group < x_groups_; ++group) {
            std::array<L, Width> tile;
            for (Index n = 0; n < Width; ++n) {
                tile[n] = work_[x_positions_[(group * Width) + number_in<Width>(n)]];
            }
            transpose_lanes(tile);
            std::copy(tile.begin(), tile.end(), &half_[(group * columns_) + first]);
        }
    }

    KALSCAT_INLINE void back_along_x(Layer layer, Index first) {
        const Index nx = plan_->layer.nx;
        std::fill_n(work_.data(), plan_->padded.nx, L{});
        for (Index group = 0; group < x_groups_; ++group) {
            std::array<L, Width> tile;
            std::copy_n(&half_[(group * columns_) + first], Width, tile.begin());
            transpose_lanes(tile);
            for (Index n = 0; n < Width; ++n) {
                L& bin = work_[x_positions_[(group * Width) + number_in<Width>(n)]];
                bin = bin + tile[n];
            }
        }
        transform_back(l_->x.plan, work_.data(), plan_->padded.nx);
        for (Index i = 0; i < nx; ++i) {
            const L cells = work_[centred(i, nx, plan_->padded.nx)] * plan_->tapers[0][i];
            std::memcpy(layer.re + (i * layer.stride) + first, &cells.re, sizeof(cells.re));
            std::memcpy(layer.im + (i * layer.stride) + first, &cells.im, sizeof(cells.im));
        }
    }

    KALSCAT_INLINE void along_y(Index group) {
        const Index ny = plan_->layer.ny;
        std::fill_n(work_.data(), plan_->padded.ny, L{});
        for (Index j = 0; j < ny; ++j) {
            work_[centred(j, ny, plan_->padded.ny)] =
                half_[(group * columns_) + j] * plan_->tapers[1][j];
        }
        transform(l_->y.plan, work_.data(), plan_->padded.ny);
        for (Index j = 0; j < plan_->bins.shape.ny; ++j) {
            L bins = work_[y_positions_[j]];
            swap_layout(bins);
            store_lanes(bins, &spectrum_[(j * stride_) + (group * Width)], Width);
        }
    }

    KALSCAT_INLINE void back_along_y(Index group) {
        const Index ny = plan_->layer.ny;
        std::fill_n(work_.data(), plan_->padded.ny, L{});
        for (Index j = 0; j < plan_->bins.shape.ny; ++j) {
            L bins = load_lanes<Width>(&spectrum_[(j * stride_) + (group * Width)], Width);
            swap_layout(bins);
            work_[y_positions_[j]] = work_[y_positions_[j]] + bins;
        }
        transform_back(l_->y.plan, work_.data(), plan_->padded.ny);
        for (Index j = 0; j < columns_; ++j) {
            half_[(group * columns_) + j] =
                j < ny ? work_[centred(j, ny, plan_->padded.ny)] * plan_->tapers[1][j] : L{};
        }
    }

    [[nodiscard]] KALSCAT_INLINE ComplexF* first_bin(const SpectrumSample& sample) {
        return &spectrum_[((sample.first_bins[1] - plan_->bins.y0) * stride_) +
                          sample.first_bins[0] - plan_->bins.x0];
    }
    // Its imaginary part is Width floats further on.
    [[nodiscard]] KALSCAT_INLINE float* wave(const SpectrumSample& sample) {
        const Index place =
            (sample.view / Width * period_) + l_->columns.positions[sample.column_bin];
        return reinterpret_cast<float*>(&waves_[place]) + (sample.view % Width);
    }

    KALSCAT_INLINE void interpolate(const SpectrumSample& sample) {
        const ComplexF* bins = first_bin(sample);
        Row sum{};
        for (Index j = 0; j < window_width; ++j) {
            Row row;
            std::memcpy(&row, bins + (j * stride_), sizeof(row));
            sum += row * sample.windows[1][j];
        }
        ComplexF value;
        for (Index i = 0; i < window_width; ++i) {
            value += sample.windows[0][i] * ComplexF(sum[2 * i], sum[(2 * i) + 1]);
        }
        value *= sample.factor;
        float* out = wave(sample);
        out[0] = value.real();
        out[Width] = value.imag();
    }

    KALSCAT_INLINE void spread(const SpectrumSample& sample) {
        const float* in = wave(sample);
        const ComplexF value = std::conj(sample.factor) * ComplexF(in[0], in[Width]);
        const auto [a, b, c, d] = sample.windows[0];
        const auto [re, im] = std::pair(value.real(), value.imag());
        const Row line = Row{a, a, b, b, c, c, d, d} * Row{re, im, re, im, re, im, re, im};
        ComplexF* bins = first_bin(sample);
        for (Index j = 0; j < window_width; ++j) {
            Row row;
            std::memcpy(&row, bins + (j * stride_), sizeof(row));
            row += line * sample.windows[1][j];
            std::memcpy(static_cast<void*>(bins + (j * stride_)), &row, sizeof(row));
        }
    }

    // Between a group's pixels, which have a view in each lane, and those views' lines.
    template <bool ToLines> KALSCAT_INLINE void exchange_lines(Index group, ComplexF* lines) {
        const Index width = plan_->image.ny;
        const Index views = std::min<Index>(Width, plan_->views - (group * Width));
        for (Index first = 0; first < width; first += Width) {
            // NOLINTBEGIN(misc-const-correctness): each is written to in one direction.
            L* pixels = &waves_[(group * period_) + first];
            ComplexF* line = lines + (group * Width * width) + first;
            // NOLINTEND(misc-const-correctness)
            std::array<L, Width> tile{};
            for (Index n = 0; n < (ToLines ? Width : views); ++n) {
                if constexpr (ToLines) {
                    tile[n] = pixels[number_in<Width>(n)];
                } else {
                    tile[n] = load_lanes<Width>(line + (n * width), width - first);
                    swap_layout(tile[n]);
                }
            }
            transpose_lanes(tile);
            for (Index n = 0; n < (ToLines ? views : Width); ++n) {
                if constexpr (ToLines) {
                    swap_layout(tile[n]);
                    store_lanes(tile[n], line + (n * width), width - first);
                } else {
                    pixels[number_in<Width>(n)] = tile[n];
                }
            }
        }
    }

    const LevelLayout* l_;
    const DiffractionPlan* plan_;
    Index x_groups_;
    Index columns_;
    Index stride_;
    Index view_groups_;
    Index period_;
    Buffer<L> work_;
    Buffer<L> half_;            // [group of x bins, iy]
    Buffer<ComplexF> spectrum_; // [y bin, x bin]
    Buffer<L> waves_;           // [group of views, column position]
    std::vector<Index> x_positions_;
    std::vector<Index> y_positions_;
};

} // namespace kalscat
