// Incident fields on a grid. By reciprocity they describe receivers too.
#pragma once

#include "equations/derivatives.hpp"
#include "support/blas.hpp"
#include "support/buffer.hpp"
#include "support/threads.hpp"

#include <vector>

namespace kalscat {

struct Lattice {
    Shape shape;
    double spacing = 1;
    Point first; // the centre of the first cell

    // The centre of a box's first cell.
    [[nodiscard]] Point corner(Box box) const {
        const auto along = [this](Index cells) { return static_cast<double>(cells) * spacing; };
        return {first.x + along(box.x0), first.y + along(box.y0), first.z + along(box.z0)};
    }
};

// Weighted sums of waves, as compressed sparse rows.
struct Sums {
    std::vector<Index> starts; // of each sum's terms, and their end; empty for no sums
    std::vector<Index> parts;
    std::vector<Complex> weights;
};

// Plane waves, numbered first, and then point sources.
struct Parts {
    std::shared_ptr<const Physics> physics;
    std::vector<Point> directions;
    std::vector<Point> points;
    std::vector<Polarization> polarizations; // of both, or empty

    [[nodiscard]] Index size() const {
        return static_cast<Index>(directions.size() + points.size());
    }
    // What makes a component of a part's field from its scalar wave.
    [[nodiscard]] Terms terms(Index part, Index component, Complex k) const {
        return physics->wave(component, k,
                             polarizations.empty() ? Polarization{} : polarizations[part]);
    }
};

// The parts themselves, or sums of them. A sum is no product along the axes, so all that is said of
// point sources below holds for it. Arrays on the grid or a box have each of a field's components.
class Antennas {
  public:
    // With `tabulate`, the fields of the point sources are computed once and kept.
    Antennas(Complex k, Lattice lattice, Parts parts, Sums sums, bool tabulate, const Team& team);

    [[nodiscard]] Index size() const {
        return sums_.starts.empty() ? parts_.size() : static_cast<Index>(sums_.starts.size()) - 1;
    }
    [[nodiscard]] bool has_points() const { return size() > planes_; }
    // Whether the waves of point sources are computed anew for each use.
    [[nodiscard]] bool costly() const { return has_points() && table_.size() == 0; }
    [[nodiscard]] Shape grid() const { return lattice_.shape; }
    [[nodiscard]] Index components() const { return parts_.physics->count(); }
    [[nodiscard]] Shape shape() const { return stacked(grid(), components()); }

    // One antenna's field on the cells of a box.
    void field(Index antenna, Box box, Complex* out, const Team& team) const;

    // out[n, a] = the sum over cells of densities[n] times the field of antenna a.
    // The densities cover the whole grid, and are zero outside the box.
    void measure(blas::Matrix<const Complex> densities, Box box, blas::Matrix<Complex> out,
                 const Team& team) const;

    // The same for the densities q fields[n]. All fields share one pass over costly waves.
    void measure(const Complex* q, blas::Matrix<const Complex> fields, Box box,
                 blas::Matrix<Complex> out, const Team& team) const;

    // The transpose of that: out[n] = the sum of amplitudes[n, a] times the field of antenna a.
    void radiate(blas::Matrix<const Complex> amplitudes, blas::Matrix<Complex> out,
                 const Team& team) const;

  private:
    // From here on, a box lies in the layers of shape(). This one holds all components of another.
    [[nodiscard]] Box spanning(Box box) const;
    void component_field(Index antenna, Box box, Complex* out, const Team& team) const;
    // [point source, cell of one row of the box]
    [[nodiscard]] Buffer<Complex> points_on_row(Index row, Box box, const Team& team) const;
    // `q` may be null.
    void measure_costly(const Complex* q, blas::Matrix<const Complex> fields, Box box,
                        blas::Matrix<Complex> out, const Team& team) const;
    void point_field(Point source, Box box, Complex* out, const Team& team) const;
    void derived_field(Point source, const Terms& terms, Box box, Complex* out,
                       const Team& team) const;
    // Of a plane wave or a point source, by its number among those.
    void part_field(Index part, Box box, Complex* out, const Team& team) const;
    void measure_planes(const Complex* density, Box box, Complex* out, const Team& team) const;

    Complex k_;
    Lattice lattice_;
    Parts parts_;
    Sums sums_;
    Index directions_;        // of plane waves
    Index planes_;            // those that are antennas themselves
    Buffer<Complex> along_x_; // [plane wave, ix]: a plane wave is a product of one factor an axis
    Buffer<Complex> along_y_;
    Buffer<Complex> along_z_;
    GreenTable radial_;     // empty where it would not pay
    GreenTable slopes_;     // the same, and for a scalar
    Buffer<Complex> table_; // [point source, cell], or empty
};

// out[part, component, place]: their fields at places away from the point sources.
void sample_fields(Complex k, bool volume, const Parts& parts, const std::vector<Point>& places,
                   Complex* out, const Team& team);

} // namespace kalscat
