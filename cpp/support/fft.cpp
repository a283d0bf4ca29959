#include "support/fft.hpp"

#include "support/buffer.hpp"
#include "support/threads.hpp"

#include <dlfcn.h>
#include <limits>
#include <map>
#include <stdexcept>

// Declared here because the library that pyFFTW bundles comes without a header.
extern "C" {
void* fftw_plan_many_dft(int, const int*, int, void*, const int*, int, int, void*, const int*, int,
                         int, int, unsigned);
void fftw_execute_dft(void*, void*, void*);
void fftw_make_planner_thread_safe();
}

namespace kalscat {
namespace {

// For contiguous out-of-place rows FFTW_ESTIMATE is close to FFTW_MEASURE. It
// plans at once, and gives the same bits in every process.
constexpr unsigned estimate = 1U << 6U;

// MKL exports functions of FFTW's names to the whole process, and the loader would prefer those.
// So a shared FFTW is looked up among this module's own libraries. A static one is not found there.
template <class Function> Function* own(Function* linked, const char* name) {
    Dl_info place{};
    void* module = dladdr(reinterpret_cast<void*>(&fast_fft_length), &place) != 0
                       ? dlopen(place.dli_fname, RTLD_LAZY | RTLD_NOLOAD)
                       : nullptr;
    void* found = module != nullptr ? dlsym(module, name) : nullptr;
    return found != nullptr ? reinterpret_cast<Function*>(found) : linked;
}

auto* plan_many = fftw_plan_many_dft;
auto* execute = fftw_execute_dft;

void* shared_plan(Index length, Index stride, int sign) {
    const std::scoped_lock lock(process_lock());
    static auto* const plans = new std::map<std::pair<Index, int>, void*>;
    void*& plan = (*plans)[{length, sign}];
    if (plan == nullptr) {
        constexpr Index rows = RowTransform::rows;
        Buffer<Complex> in(rows * stride);
        Buffer<Complex> out(rows * stride);
        const auto n = static_cast<int>(length);
        const auto distance = static_cast<int>(stride);
        plan = plan_many(1, &n, rows, in.data(), nullptr, 1, distance, out.data(), nullptr, 1,
                         distance, sign, estimate);
    }
    if (plan == nullptr) {
        throw std::runtime_error("FFTW could not plan a transform");
    }
    return plan;
}

} // namespace

void prepare_fftw() {
    plan_many = own(fftw_plan_many_dft, "fftw_plan_many_dft");
    execute = own(fftw_execute_dft, "fftw_execute_dft");
#ifdef KALSCAT_SHARED_FFTW
    fftw_make_planner_thread_safe();
#endif
}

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

RowTransform::RowTransform(Index length)
    : length_(length), forward_(shared_plan(length, stride(), -1)),
      backward_(shared_plan(length, stride(), +1)) {}

void RowTransform::forward(Complex* in, Complex* out) const { execute(forward_, in, out); }

void RowTransform::backward(Complex* in, Complex* out) const { execute(backward_, in, out); }

} // namespace kalscat
