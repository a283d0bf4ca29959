// The fundamental solution Phi(r) = (i/4) H0(k r) of the Helmholtz equation.
#pragma once

#include "support/types.hpp"

namespace kalscat {

Complex green(double k, double distance);

// The mean of Phi over a square cell whose centre lies at `offset` from the singularity.
Complex green_cell_average(double k, Point offset, double spacing);

// The Fourier transform of k^2 Phi, cut off at a radius.
class TruncatedSymbol {
  public:
    TruncatedSymbol(double k, double radius);

    Complex operator()(double frequency) const;

  private:
    double k_;
    double radius_;
    Complex h0_;
    Complex h1_;
};

} // namespace kalscat
