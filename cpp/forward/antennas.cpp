#include "forward/antennas.hpp"

#include "support/vectors.hpp"

#include <cmath>
#include <numeric>

namespace kalscat {
namespace {

// Cells nearer to a point source than this many spacings take the cell average of Phi.
constexpr double near_cells = 2.3;
// No such average tames a dipole. So it is spread over a ball of this radius in cells, outside of
// which its field stays the same.
constexpr double dipole_cells = 1.5;

double distance_between(Point a, Point b) {
    const Point d{a.x - b.x, a.y - b.y, a.z - b.z};
    return std::sqrt((d.x * d.x) + (d.y * d.y) + (d.z * d.z));
}

// [direction, cell] of the plane waves' factors along one axis.
Buffer<Complex> factors(Complex k, const std::vector<Point>& directions, const Lattice& lattice,
                        double Point::* axis, Index cells) {
    Buffer<Complex> out(static_cast<Index>(directions.size()) * cells);
    for (Index n = 0; n < out.size(); ++n) {
        const double place =
            lattice.first.*axis + (static_cast<double>(n % cells) * lattice.spacing);
        out[n] = wave_after(k, directions[n / cells].*axis * place);
    }
    return out;
}

// [direction, component, cell] of the same along z, with each component's amplitude.
Buffer<Complex> layer_factors(Complex k, const Parts& parts, const Lattice& lattice) {
    const Index layers = lattice.shape.nz;
    const Index count = parts.physics->count();
    Buffer<Complex> plain = factors(k, parts.directions, lattice, &Point::z, layers);
    if (count == 1) {
        return plain;
    }
    Buffer<Complex> out(count * plain.size());
    for (Index n = 0; n < out.size() / layers; ++n) {
        const Index part = n / count;
        const Complex amplitude =
            of_plane_wave(parts.terms(part, n % count, k), k, parts.directions[part]);
        for (Index z = 0; z < layers; ++z) {
            out[(n * layers) + z] = amplitude * plain[(part * layers) + z];
        }
    }
    return out;
}

GreenTable radial_table(decltype(green)* function, Complex k, Lattice lattice,
                        const std::vector<Point>& points) {
    const Shape grid = lattice.shape;
    const Point centre = lattice.corner({grid.nx / 2, grid.ny / 2, {}, grid.nz / 2});
    const double radius = distance_between(centre, lattice.first) + lattice.spacing;
    double nearest = std::numeric_limits<double>::infinity();
    double farthest = 0;
    for (const Point& point : points) {
        const double distance = distance_between(point, centre);
        nearest = std::min(nearest, std::max(0.0, distance - radius));
        farthest = std::max(farthest, distance + radius);
    }
    const auto uses = static_cast<double>(points.size() * lattice.shape.cells());
    const bool pays = !points.empty() && 3 * GreenTable::size_for(k, nearest, farthest) < uses;
    return pays ? GreenTable(function, k, grid.volume, nearest, farthest) : GreenTable();
}

} // namespace

Antennas::Antennas(Complex k, Lattice lattice, Parts parts, Sums sums, bool tabulate,
                   const Team& team)
    : k_(k), lattice_(lattice), parts_(std::move(parts)), sums_(std::move(sums)),
      directions_(static_cast<Index>(parts_.directions.size())),
      planes_(sums_.starts.empty() ? directions_ : 0),
      along_x_(factors(k, parts_.directions, lattice, &Point::x, lattice.shape.nx)),
      along_y_(factors(k, parts_.directions, lattice, &Point::y, lattice.shape.ny)),
      along_z_(layer_factors(k, parts_, lattice)),
      radial_(radial_table(green, k, lattice, parts_.points)),
      slopes_(components() > 1 ? radial_table(green_slope, k, lattice, parts_.points)
                               : GreenTable()) {
    const Shape grid = shape();
    if (tabulate) {
        table_ = Buffer<Complex>((size() - planes_) * grid.cells());
        team.for_each(grid.rows(), [&](Index i) {
            const Buffer<Complex> waves = points_on_row(i, {0, 0, grid}, team.alone());
            for (Index a = 0; a < size() - planes_; ++a) {
                std::copy_n(&waves[a * grid.ny], grid.ny,
                            &table_[(a * grid.cells()) + (i * grid.ny)]);
            }
        });
    }
}

void Antennas::point_field(Point source, Box box, Complex* out, const Team& team) const {
    const bool volume = shape().volume;
    const double spacing = lattice_.spacing;
    team.for_each(box.shape.rows(), [&](Index i) {
        Point cell = lattice_.corner(box.row(i));
        for (Index j = 0; j < box.shape.ny; ++j) {
            cell.y = lattice_.first.y + (static_cast<double>(box.y0 + j) * spacing);
            const double distance = distance_between(cell, source);
            Complex& value = out[(i * box.shape.ny) + j];
            if (distance < near_cells * spacing) {
                const Point offset{cell.x - source.x, cell.y - source.y, cell.z - source.z};
                value = (volume ? green_cube_average : green_square_average)(k_, offset, spacing);
            } else {
                value = radial_.holds(distance) ? radial_(distance) : green(k_, distance, volume);
            }
        }
    });
}

void Antennas::derived_field(Point source, const Terms& terms, Box box, Complex* out,
                             const Team& team) const {
    const bool volume = grid().volume;
    const double radius = dipole_cells * lattice_.spacing;
    const auto radial = [&](double distance) {
        if (distance < radius) {
            return Radial::of_green(k_, radius, volume)
                .continued((distance * distance) - (radius * radius));
        }
        return radial_.holds(distance)
                   ? Radial::of_green(k_, distance, volume, radial_(distance), slopes_(distance))
                   : Radial::of_green(k_, distance, volume);
    };
    team.for_each(box.shape.rows(), [&](Index i) {
        const Point cell = lattice_.corner(box.row(i));
        Point offset{cell.x - source.x, 0, cell.z - source.z};
        for (Index j = 0; j < box.shape.ny; ++j) {
            offset.y = cell.y + (static_cast<double>(j) * lattice_.spacing) - source.y;
            out[(i * box.shape.ny) + j] = radial(distance_between(offset, {})).sum(terms, offset);
        }
    });
}

void Antennas::part_field(Index part, Box box, Complex* out, const Team& team) const {
    if (part >= directions_) {
        const Point source = parts_.points[part - directions_];
        const Index component = box.z0 / grid().nz;
        box.z0 %= grid().nz;
        if (parts_.physics->components()[component].axis == Axis::none) {
            point_field(source, box, out, team);
        } else {
            derived_field(source, parts_.terms(part, component, k_), box, out, team);
        }
        return;
    }
    const Shape grid = shape();
    const Index width = box.shape.ny;
    const Complex* y_factors = &along_y_[(part * grid.ny) + box.y0];
    for (Index i = 0; i < box.shape.rows(); ++i) {
        const Box row = box.row(i);
        const Complex factor =
            along_x_[(part * grid.nx) + row.x0] * along_z_[(part * grid.nz) + row.z0];
        for (Index j = 0; j < width; ++j) {
            out[(i * width) + j] = factor * y_factors[j];
        }
    }
}

Box Antennas::spanning(Box box) const {
    box.shape.nz += (components() - 1) * grid().nz;
    return box;
}

void Antennas::field(Index antenna, Box box, Complex* out, const Team& team) const {
    for (Index c = 0; c < components(); ++c, box.z0 += grid().nz) {
        component_field(antenna, box, out + (c * box.shape.cells()), team);
    }
}

void Antennas::component_field(Index antenna, Box box, Complex* out, const Team& team) const {
    const Shape grid = shape();
    if (antenna >= planes_ && table_.size() > 0) {
        const Complex* whole = &table_[(antenna - planes_) * grid.cells()];
        for (Index i = 0; i < box.shape.rows(); ++i) {
            std::copy_n(whole + box.row(i).start(grid), box.shape.ny, out + (i * box.shape.ny));
        }
    } else if (sums_.starts.empty()) {
        part_field(antenna, box, out, team);
    } else {
        Buffer<Complex> wave(box.shape.cells());
        std::fill_n(out, wave.size(), Complex{});
        for (Index n = sums_.starts[antenna]; n < sums_.starts[antenna + 1]; ++n) {
            team.check();
            part_field(sums_.parts[n], box, wave.data(), team);
            combine(wave.size(), out, sums_.weights[n], wave.data(), out, team);
        }
    }
}

void Antennas::measure_planes(const Complex* density, Box box, Complex* out,
                              const Team& team) const {
    const Shape grid = shape();
    const blas::Matrix<const Complex> x_factors{&along_x_[box.x0], planes_, box.shape.nx, grid.nx};
    Buffer<Complex> storage(planes_ * box.shape.ny);
    const blas::Matrix<Complex> summed_over_x{storage.data(), planes_, box.shape.ny};
    std::fill_n(out, planes_, Complex{});
    for (Index z = 0; z < box.shape.nz && box.shape.cells() > 0; ++z) {
        team.check();
        const blas::Matrix<const Complex> cells{density + box.row(z * box.shape.nx).start(grid),
                                                box.shape.nx, box.shape.ny, grid.ny};
        team.for_ranges(box.shape.ny, 256, [&](Index begin, Index end) {
            blas::multiply(plain(x_factors), plain(cells.column_range(begin, end)),
                           summed_over_x.column_range(begin, end));
        });
        for (Index a = 0; a < planes_; ++a) {
            const Complex* row = summed_over_x.row(a);
            out[a] += along_z_[(a * grid.nz) + box.z0 + z] *
                      std::inner_product(row, row + box.shape.ny, &along_y_[(a * grid.ny) + box.y0],
                                         Complex{});
        }
    }
}

void Antennas::measure(blas::Matrix<const Complex> densities, Box box, blas::Matrix<Complex> out,
                       const Team& team) const {
    const Shape grid = shape();
    box = spanning(box);
    for (Index n = 0; n < densities.rows && planes_ > 0; ++n) {
        measure_planes(densities.row(n), box, out.row(n), team);
    }
    if (table_.size() > 0 && box.shape.cells() > 0) {
        const blas::Matrix<const Complex> table{table_.data(), size() - planes_, grid.cells()};
        const Index begin = box.start(grid);
        const Index end = box.row(box.shape.rows() - 1).start(grid) + box.shape.ny;
        blas::multiply(plain(densities.column_range(begin, end)),
                       transposed(table.column_range(begin, end)),
                       out.column_range(planes_, size()));
        return;
    }
    if (has_points()) {
        measure_costly(nullptr, densities, box, out, team);
    }
}

void Antennas::measure(const Complex* q, blas::Matrix<const Complex> fields, Box box,
                       blas::Matrix<Complex> out, const Team& team) const {
    const Index cells = shape().cells();
    if (costly()) {
        measure_costly(q, fields, spanning(box), out, team);
    }
    team.for_ranges(costly() && planes_ == 0 ? 0 : fields.rows, 4, [&](Index begin, Index end) {
        Buffer<Complex> densities((end - begin) * cells);
        for (Index n = begin; n < end; ++n) {
            product(cells, q, fields.row(n), &densities[(n - begin) * cells]);
            if (costly()) {
                measure_planes(&densities[(n - begin) * cells], spanning(box), out.row(n),
                               team.alone());
            }
        }
        if (!costly()) {
            measure({densities.data(), end - begin, cells}, box, out.row_range(begin, end),
                    team.alone());
        }
    });
}

Buffer<Complex> Antennas::points_on_row(Index row, Box box, const Team& team) const {
    const Index width = box.shape.ny;
    const Index count = parts_.size() - planes_;
    Buffer<Complex> parts(count * width);
    for (Index a = 0; a < count; ++a) {
        part_field(planes_ + a, box.row(row), &parts[a * width], team);
    }
    if (sums_.starts.empty()) {
        return parts;
    }
    Buffer<Complex> waves(size() * width, 0.0);
    for (Index a = 0; a < size(); ++a) {
        Complex* sum = &waves[a * width];
        for (Index n = sums_.starts[a]; n < sums_.starts[a + 1]; ++n) {
            combine(width, sum, sums_.weights[n], &parts[sums_.parts[n] * width], sum, team);
        }
    }
    return waves;
}

void Antennas::measure_costly(const Complex* q, blas::Matrix<const Complex> fields, Box box,
                              blas::Matrix<Complex> out, const Team& team) const {
    // The number of partial sums is fixed, so that the thread count does not change the result.
    constexpr Index parts = 8;
    const Index points = size() - planes_;
    const Index width = box.shape.ny;
    Buffer<Complex> sums(parts * fields.rows * points, 0.0);
    team.for_each(parts, [&](Index part) {
        const blas::Matrix<Complex> sum{&sums[part * fields.rows * points], fields.rows, points};
        for (Index i = part; i < box.shape.rows(); i += parts) {
            team.check();
            Buffer<Complex> waves = points_on_row(i, box, team.alone());
            const Index first = box.row(i).start(shape());
            for (Index a = 0; a < points && q != nullptr; ++a) {
                product(width, q + first, &waves[a * width], &waves[a * width]);
            }
            blas::multiply(plain(fields.column_range(first, first + width)),
                           transposed(blas::Matrix<Complex>{waves.data(), points, width}), sum, 1,
                           1);
        }
    });
    for (Index n = 0; n < fields.rows; ++n) {
        Complex* total = out.row(n) + planes_;
        std::fill_n(total, points, Complex{});
        for (Index part = 0; part < parts; ++part) {
            combine(points, total, 1.0, &sums[((part * fields.rows) + n) * points], total,
                    team.alone());
        }
    }
}

void Antennas::radiate(blas::Matrix<const Complex> amplitudes, blas::Matrix<Complex> out,
                       const Team& team) const {
    const Shape grid = shape();
    team.for_each(out.rows, [&](Index n) {
        std::fill_n(out.row(n), grid.cells(), Complex{});
        if (planes_ == 0) {
            return;
        }
        Buffer<Complex> scaled(planes_ * grid.ny);
        for (Index z = 0; z < grid.nz; ++z) {
            for (Index a = 0; a < planes_; ++a) {
                const Complex amplitude = amplitudes.row(n)[a] * along_z_[(a * grid.nz) + z];
                for (Index i = a * grid.ny; i < (a + 1) * grid.ny; ++i) {
                    scaled[i] = amplitude * along_y_[i];
                }
            }
            blas::multiply(
                transposed(blas::Matrix<const Complex>{along_x_.data(), planes_, grid.nx}),
                plain(blas::Matrix<Complex>{scaled.data(), planes_, grid.ny}),
                {out.row(n) + (z * grid.nx * grid.ny), grid.nx, grid.ny});
        }
    });
    const Index points = size() - planes_;
    team.for_each(points > 0 ? grid.rows() : 0, [&](Index i) {
        const Buffer<Complex> computed =
            costly() ? points_on_row(i, {0, 0, grid}, team.alone()) : Buffer<Complex>();
        const blas::Matrix<const Complex> waves{costly() ? computed.data() : &table_[i * grid.ny],
                                                points, grid.ny, costly() ? grid.ny : grid.cells()};
        blas::multiply(plain(amplitudes.column_range(planes_, size())), plain(waves),
                       out.column_range(i * grid.ny, (i + 1) * grid.ny), 1, 1);
    });
}

void sample_fields(Complex k, bool volume, const Parts& parts, const std::vector<Point>& places,
                   Complex* out, const Team& team) {
    const auto planes = static_cast<Index>(parts.directions.size());
    const Index count = parts.physics->count();
    team.for_each(parts.size() * count, [&](Index n) {
        const Index a = n / count;
        const Terms terms = parts.terms(a, n % count, k);
        const bool plain = parts.physics->components()[n % count].axis == Axis::none;
        const Point p = a < planes ? parts.directions[a] : parts.points[a - planes];
        const Complex amplitude = of_plane_wave(terms, k, p);
        Index at = n * static_cast<Index>(places.size());
        for (const Point& x : places) {
            if (a < planes) {
                out[at++] = amplitude * wave_after(k, (p.x * x.x) + (p.y * x.y) + (p.z * x.z));
            } else if (plain) {
                out[at++] = green(k, distance_between(x, p), volume);
            } else {
                out[at++] = Radial::of_green(k, distance_between(x, p), volume)
                                .sum(terms, {x.x - p.x, x.y - p.y, x.z - p.z});
            }
        }
    });
}

} // namespace kalscat
