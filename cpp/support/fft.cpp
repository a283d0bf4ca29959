#include "support/fft.hpp"

#include "support/buffer.hpp"
#include "support/threads.hpp"

#include <limits>
#include <map>
#include <stdexcept>

// Declared here because the libraries that pyFFTW bundles come without a header.
extern "C" {
void* fftw_plan_many_dft(int, const int*, int, void*, const int*, int, int, void*, const int*, int,
                         int, int, unsigned);
void* fftwf_plan_many_dft(int, const int*, int, void*, const int*, int, int, void*, const int*, int,
                          int, int, unsigned);
void fftw_execute_dft(void*, void*, void*);
void fftwf_execute_dft(void*, void*, void*);
}

namespace kalscat {
namespace {

// For contiguous out-of-place rows FFTW_ESTIMATE is close to FFTW_MEASURE. It
// plans at once, and gives the same bits in every process.
constexpr unsigned estimate = 1U << 6U;

template <class Real> void* shared_plan(Index length, Index stride, int sign) {
    const std::scoped_lock lock(process_lock());
    static auto* const plans = new std::map<std::pair<Index, int>, void*>;
    void*& plan = (*plans)[{length, sign}];
    if (plan == nullptr) {
        constexpr Index rows = RowTransform<Real>::rows;
        Buffer<std::complex<Real>> in(rows * stride);
        Buffer<std::complex<Real>> out(rows * stride);
        const auto n = static_cast<int>(length);
        const auto distance = static_cast<int>(stride);
        const auto make = std::is_same_v<Real, float> ? fftwf_plan_many_dft : fftw_plan_many_dft;
        plan = make(1, &n, rows, in.data(), nullptr, 1, distance, out.data(), nullptr, 1, distance,
                    sign, estimate);
    }
    if (plan == nullptr) {
        throw std::runtime_error("FFTW could not plan a transform");
    }
    return plan;
}

template <class Real> void execute(void* plan, std::complex<Real>* in, std::complex<Real>* out) {
    (std::is_same_v<Real, float> ? fftwf_execute_dft : fftw_execute_dft)(plan, in, out);
}

} // namespace

Index fast_fft_length(Index n) {
    Index best = std::numeric_limits<Index>::max();
    for (Index length : {8, 24, 40, 144, 400}) {
        while (length < n) {
            length *= 2;
        }
        best = std::min(best, length);
    }
    return best;
}

template <class Real>
RowTransform<Real>::RowTransform(Index length)
    : length_(length), forward_(shared_plan<Real>(length, stride(), -1)),
      backward_(shared_plan<Real>(length, stride(), +1)) {}

template <class Real>
void RowTransform<Real>::forward(std::complex<Real>* in, std::complex<Real>* out) const {
    execute(forward_, in, out);
}

template <class Real>
void RowTransform<Real>::backward(std::complex<Real>* in, std::complex<Real>* out) const {
    execute(backward_, in, out);
}

template class RowTransform<float>;
template class RowTransform<double>;

} // namespace kalscat
