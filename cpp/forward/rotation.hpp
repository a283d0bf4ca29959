// A Givens rotation that takes (a, b) to (length, 0).
#pragma once

#include "support/types.hpp"

#include <cmath>

namespace kalscat {

class Rotation {
  public:
    Rotation(Complex a, Complex b) {
        const double length = std::hypot(std::abs(a), std::abs(b));
        if (length > 0) {
            c_ = a / length;
            s_ = b / length;
        }
    }

    void apply(Complex& a, Complex& b) const {
        const Complex top = std::conj(c_) * a + std::conj(s_) * b;
        b = c_ * b - s_ * a;
        a = top;
    }

  private:
    Complex c_ = 1;
    Complex s_ = 0;
};

} // namespace kalscat
