#include "forward/antennas.hpp"

#include "support/vectors.hpp"

#include <cmath>
#include <numeric>

namespace kalscat {
namespace {

// Cells nearer to a point source than this many spacings take the cell average of Phi.
constexpr double near_cells = 2.3;

GreenTable radial_table(Complex k, Lattice lattice, const std::vector<Point>& points) {
    const Point last{lattice.x(lattice.shape.nx - 1), lattice.y(lattice.shape.ny - 1)};
    const Point centre{(lattice.first.x + last.x) / 2, (lattice.first.y + last.y) / 2};
    const double radius = std::hypot(last.x - centre.x, last.y - centre.y) + lattice.spacing;
    double nearest = std::numeric_limits<double>::infinity();
    double farthest = 0;
    for (const Point& point : points) {
        const double distance = std::hypot(point.x - centre.x, point.y - centre.y);
        nearest = std::min(nearest, std::max(0.0, distance - radius));
        farthest = std::max(farthest, distance + radius);
    }
    const auto uses = static_cast<double>(points.size() * lattice.shape.cells());
    const bool pays = !points.empty() && 3 * GreenTable::size_for(k, nearest, farthest) < uses;
    return pays ? GreenTable(k, nearest, farthest) : GreenTable();
}

} // namespace

Antennas::Antennas(Complex k, Lattice lattice, const std::vector<Point>& directions,
                   std::vector<Point> points, bool tabulate, const Team& team)
    : k_(k), lattice_(lattice), planes_(static_cast<Index>(directions.size())),
      along_x_(planes_ * lattice.shape.nx), along_y_(planes_ * lattice.shape.ny),
      points_(std::move(points)), radial_(radial_table(k, lattice, points_)) {
    const Shape grid = lattice.shape;
    for (Index a = 0; a < planes_; ++a) {
        for (Index i = 0; i < grid.nx; ++i) {
            along_x_[(a * grid.nx) + i] = wave_after(k, directions[a].x * lattice.x(i));
        }
        for (Index j = 0; j < grid.ny; ++j) {
            along_y_[(a * grid.ny) + j] = wave_after(k, directions[a].y * lattice.y(j));
        }
    }
    if (tabulate) {
        table_ = Buffer<Complex>((size() - planes_) * grid.cells());
        team.for_each(size() - planes_, [&](Index a) {
            point_field(points_[a], {0, 0, grid}, &table_[a * grid.cells()], team.alone());
        });
    }
}

void Antennas::point_field(Point source, Box box, Complex* out, const Team& team) const {
    team.for_each(box.shape.nx, [&](Index i) {
        for (Index j = 0; j < box.shape.ny; ++j) {
            const Point offset{lattice_.x(box.x0 + i) - source.x,
                               lattice_.y(box.y0 + j) - source.y};
            const double distance = std::sqrt((offset.x * offset.x) + (offset.y * offset.y));
            Complex& value = out[(i * box.shape.ny) + j];
            if (distance < near_cells * lattice_.spacing) {
                value = green_cell_average(k_, offset, lattice_.spacing);
            } else {
                value = radial_.holds(distance) ? radial_(distance) : green(k_, distance);
            }
        }
    });
}

void Antennas::field(Index antenna, Box box, Complex* out, const Team& team) const {
    const Shape grid = shape();
    const Index width = box.shape.ny;
    if (antenna < planes_) {
        const Complex* y_factors = &along_y_[(antenna * grid.ny) + box.y0];
        for (Index i = 0; i < box.shape.nx; ++i) {
            const Complex x_factor = along_x_[(antenna * grid.nx) + box.x0 + i];
            for (Index j = 0; j < width; ++j) {
                out[(i * width) + j] = x_factor * y_factors[j];
            }
        }
    } else if (table_.size() > 0) {
        const Complex* whole = &table_[(antenna - planes_) * grid.cells()];
        for (Index i = 0; i < box.shape.nx; ++i) {
            std::copy_n(whole + ((box.x0 + i) * grid.ny) + box.y0, width, out + (i * width));
        }
    } else {
        point_field(points_[antenna - planes_], box, out, team);
    }
}

void Antennas::measure_planes(const Complex* density, Box box, Complex* out,
                              const Team& team) const {
    const Shape grid = shape();
    const blas::Matrix<const Complex> x_factors{&along_x_[box.x0], planes_, box.shape.nx, grid.nx};
    const blas::Matrix<const Complex> cells{density + (box.x0 * grid.ny) + box.y0, box.shape.nx,
                                            box.shape.ny, grid.ny};
    Buffer<Complex> storage(planes_ * box.shape.ny);
    const blas::Matrix<Complex> summed_over_x{storage.data(), planes_, box.shape.ny};
    team.for_ranges(box.shape.ny, 256, [&](Index begin, Index end) {
        blas::multiply(plain(x_factors), plain(cells.column_range(begin, end)),
                       summed_over_x.column_range(begin, end));
    });
    for (Index a = 0; a < planes_; ++a) {
        const Complex* row = summed_over_x.row(a);
        out[a] = std::inner_product(row, row + box.shape.ny, &along_y_[(a * grid.ny) + box.y0],
                                    Complex{});
    }
}

void Antennas::measure(blas::Matrix<const Complex> densities, Box box, blas::Matrix<Complex> out,
                       const Team& team) const {
    const Shape grid = shape();
    for (Index n = 0; n < densities.rows && planes_ > 0; ++n) {
        measure_planes(densities.row(n), box, out.row(n), team);
    }
    if (table_.size() > 0) {
        const blas::Matrix<const Complex> table{table_.data(), size() - planes_, grid.cells()};
        const Index begin = box.x0 * grid.ny;
        const Index end = begin + (box.shape.nx * grid.ny);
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
    Buffer<Complex> waves((size() - planes_) * box.shape.ny);
    for (Index a = 0; a < size() - planes_; ++a) {
        point_field(points_[a], {row, box.y0, {1, box.shape.ny}}, &waves[a * box.shape.ny], team);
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
        for (Index i = box.x0 + part; i < box.x0 + box.shape.nx; i += parts) {
            team.check();
            Buffer<Complex> waves = points_on_row(i, box, team.alone());
            const Index first = (i * shape().ny) + box.y0;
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
        for (Index i = 0; i < scaled.size(); ++i) {
            scaled[i] = amplitudes.row(n)[i / grid.ny] * along_y_[i];
        }
        blas::multiply(transposed(blas::Matrix<const Complex>{along_x_.data(), planes_, grid.nx}),
                       plain(blas::Matrix<Complex>{scaled.data(), planes_, grid.ny}),
                       {out.row(n), grid.nx, grid.ny});
    });
    const Index points = size() - planes_;
    team.for_each(points > 0 ? grid.nx : 0, [&](Index i) {
        const Buffer<Complex> computed =
            costly() ? points_on_row(i, {0, 0, grid}, team.alone()) : Buffer<Complex>();
        const blas::Matrix<const Complex> waves{costly() ? computed.data() : &table_[i * grid.ny],
                                                points, grid.ny, costly() ? grid.ny : grid.cells()};
        blas::multiply(plain(amplitudes.column_range(planes_, size())), plain(waves),
                       out.column_range(i * grid.ny, (i + 1) * grid.ny), 1, 1);
    });
}

void sample_fields(Complex k, const std::vector<Point>& directions,
                   const std::vector<Point>& points, const std::vector<Point>& places, Complex* out,
                   const Team& team) {
    const auto planes = static_cast<Index>(directions.size());
    team.for_each(planes + static_cast<Index>(points.size()), [&](Index a) {
        const Point p = a < planes ? directions[a] : points[a - planes];
        Index i = a * static_cast<Index>(places.size());
        for (const Point& place : places) {
            out[i++] = a < planes ? wave_after(k, (p.x * place.x) + (p.y * place.y))
                                  : green(k, std::hypot(place.x - p.x, place.y - p.y));
        }
    });
}

} // namespace kalscat
