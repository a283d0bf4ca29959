// Waves that are absorbed end in denormal numbers, on which some processors are very slow.
#pragma once

#ifdef __x86_64__
#include <xmmintrin.h>
#endif

namespace kalscat {

// While it lives, this thread takes them for zero.
class FlushDenormals {
  public:
    FlushDenormals(const FlushDenormals&) = delete;
    FlushDenormals& operator=(const FlushDenormals&) = delete;
#ifdef __x86_64__
    FlushDenormals() : before_(_mm_getcsr()) { _mm_setcsr(before_ | flush_in_and_out); }
    ~FlushDenormals() { _mm_setcsr(before_); }

  private:
    static constexpr unsigned flush_in_and_out = 0x8040;
    unsigned before_;
#else
    FlushDenormals() {} // NOLINT(modernize-use-equals-default): a trivial one would look unused.
#endif
};

} // namespace kalscat
