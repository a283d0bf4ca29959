#include "forward/antennas.hpp"

#include "support/vectors.hpp"

#include <cmath>
#include <numeric>

namespace kalscat {
namespace {

// Cells nearer to a point source than this many spacings take the cell average of Phi.
constexpr double near_cells = 2.3;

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

GreenTable radial_table(Complex k, Lattice lattice, const std::vector<Point>& points) {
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
    return pays ? GreenTable(k, grid.volume, nearest, farthest) : GreenTable();
}

} // namespace

Antennas::Antennas(Complex k, Lattice lattice, const std::vector<Point>& directions,
                   std::vector<Point> points, Sums sums, bool tabulate, const Team& team)
    : k_(k), lattice_(lattice), sums_(std::move(sums)),
      directions_(static_cast<Index>(directions.size())),
      planes_(sums_.starts.empty() ? directions_ : 0),
      along_x_(factors(k, directions, lattice, &Point::x, lattice.shape.nx)),
      along_y_(factors(k, directions, lattice, &Point::y, lattice.shape.ny)),
      along_z_(factors(k, directions, lattice, &Point::z, lattice.shape.nz)),
      points_(std::move(points)), radial_(radial_table(k, lattice, points_)) {
    const Shape grid = lattice.shape;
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

void Antennas::part_field(Index part, Box box, Complex* out, const Team& team) const {
    if (part >= directions_) {
        point_field(points_[part - directions_], box, out, team);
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

void Antennas::field(Index antenna, Box box, Complex* out, const Team& team) const {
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
        measure_costly(q, fields, box, out, team);
    }
    team.for_ranges(costly() && planes_ == 0 ? 0 : fields.rows, 4, [&](Index begin, Index end) {
        Buffer<Complex> densities((end - begin) * cells);
        for (Index n = begin; n < end; ++n) {
            product(cells, q, fields.row(n), &densities[(n - begin) * cells]);
            if (costly()) {
                measure_planes(&densities[(n - begin) * cells], box, out.row(n), team.alone());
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
    const Index count = directions_ + static_cast<Index>(points_.size()) - planes_;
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

void sample_fields(Complex k, bool volume, const std::vector<Point>& directions,
                   const std::vector<Point>& points, const std::vector<Point>& places, Complex* out,
                   const Team& team) {
    const auto planes = static_cast<Index>(directions.size());
    team.for_each(planes + static_cast<Index>(points.size()), [&](Index a) {
        const Point p = a < planes ? directions[a] : points[a - planes];
        Index i = a * static_cast<Index>(places.size());
        for (const Point& place : places) {
            out[i++] = a < planes
                           ? wave_after(k, (p.x * place.x) + (p.y * place.y) + (p.z * place.z))
                           : green(k, distance_between(place, p), volume);
        }
    });
}

} // namespace kalscat
