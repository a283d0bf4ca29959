// The only door to FFTW.
#pragma once

#include "support/types.hpp"

namespace kalscat {

// A shared FFTW has one planner for the whole process, which other libraries use under locks of
// their own. This makes FFTW lock it too, and finds its functions. Call it once.
void prepare_fftw();

// The least length >= n that is transformed fast. It is 8 times a product of 2, 3 and 5.
Index fast_fft_length(Index n);

// Unnormalised transforms of `rows` contiguous rows, from one Buffer into another.
// The input is preserved. Plans are made once per process and shared by all threads.
class RowTransform {
  public:
    static constexpr Index rows = 8;

    explicit RowTransform(Index length);

    [[nodiscard]] Index length() const { return length_; }
    // Rows are kept off powers of two, where they would share cache sets.
    [[nodiscard]] Index stride() const { return length_ + 8; }

    void forward(Complex* in, Complex* out) const;
    void backward(Complex* in, Complex* out) const;

  private:
    Index length_;
    void* forward_;
    void* backward_;
};

} // namespace kalscat
