#include "forward/antennas.hpp"

#include "forward/green.hpp"

#include <cmath>
#include <numeric>

namespace kalscat {
namespace {

// Cells nearer to a point source than this many spacings take the cell average of Phi.
constexpr double near_cells = 2.3;

} // namespace

Antennas::Antennas(double k, Lattice lattice, const std::vector<Point>& directions,
                   std::vector<Point> points, bool tabulate, const Team& team)
    : k_(k), lattice_(lattice), planes_(static_cast<Index>(directions.size())),
      along_x_(planes_ * lattice.shape.nx), along_y_(planes_ * lattice.shape.ny),
      points_(std::move(points)) {
    const Shape grid = lattice.shape;
    for (Index a = 0; a < planes_; ++a) {
        for (Index i = 0; i < grid.nx; ++i) {
            along_x_[(a * grid.nx) + i] = std::polar(1.0, k * directions[a].x * lattice.x(i));
        }
        for (Index j = 0; j < grid.ny; ++j) {
            along_y_[(a * grid.ny) + j] = std::polar(1.0, k * directions[a].y * lattice.y(j));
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
            out[(i * box.shape.ny) + j] = distance < near_cells * lattice_.spacing
                                              ? green_cell_average(k_, offset, lattice_.spacing)
                                              : green(k_, distance);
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
    team.for_each(size() - planes_, [&](Index a) {
        Buffer<Complex> row(box.shape.ny);
        std::vector<Complex> sums(densities.rows);
        for (Index i = box.x0; i < box.x0 + box.shape.nx; ++i) {
            point_field(points_[a], {i, box.y0, {1, box.shape.ny}}, row.data(), team.alone());
            for (Index n = 0; n < densities.rows; ++n) {
                sums[n] = std::inner_product(row.data(), row.data() + row.size(),
                                             densities.row(n) + (i * grid.ny) + box.y0, sums[n]);
            }
        }
        for (Index n = 0; n < densities.rows; ++n) {
            out.row(n)[planes_ + a] = sums[n];
        }
    });
}

void sample_fields(double k, const std::vector<Point>& directions, const std::vector<Point>& points,
                   const std::vector<Point>& places, Complex* out, const Team& team) {
    const auto planes = static_cast<Index>(directions.size());
    team.for_each(planes + static_cast<Index>(points.size()), [&](Index a) {
        const Point p = a < planes ? directions[a] : points[a - planes];
        Index i = a * static_cast<Index>(places.size());
        for (const Point& place : places) {
            out[i++] = a < planes ? std::polar(1.0, k * ((p.x * place.x) + (p.y * place.y)))
                                  : green(k, std::hypot(place.x - p.x, place.y - p.y));
        }
    });
}

} // namespace kalscat
