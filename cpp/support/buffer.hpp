// Aligned, uninitialised scratch arrays.
#pragma once

#include "support/types.hpp"

#include <algorithm>
#include <utility>

namespace kalscat {

// Each thread keeps a few freed blocks, because the page faults of a fresh
// allocation cost as much as a transform.
void* take_block(std::size_t bytes);
void return_block(void* block, std::size_t bytes) noexcept;

template <class T> class Buffer {
  public:
    Buffer() = default;
    explicit Buffer(Index size) : size_(size), data_(static_cast<T*>(take_block(bytes()))) {}
    Buffer(Index size, const T& value) : Buffer(size) { std::fill_n(data_, size, value); }
    template <class From> Buffer(const From* values, Index size) : Buffer(size) {
        for (Index i = 0; i < size; ++i) {
            data_[i] = static_cast<T>(values[i]);
        }
    }
    Buffer(const Buffer&) = delete;
    Buffer& operator=(const Buffer&) = delete;
    Buffer(Buffer&& other) noexcept { *this = std::move(other); }
    Buffer& operator=(Buffer&& other) noexcept {
        std::swap(size_, other.size_);
        std::swap(data_, other.data_);
        return *this;
    }
    ~Buffer() { return_block(data_, bytes()); }

    [[nodiscard]] Index size() const { return size_; }
    [[nodiscard]] T* data() { return data_; }
    [[nodiscard]] const T* data() const { return data_; }
    T& operator[](Index i) { return data_[i]; }
    const T& operator[](Index i) const { return data_[i]; }

  private:
    [[nodiscard]] std::size_t bytes() const { return static_cast<std::size_t>(size_) * sizeof(T); }

    Index size_ = 0;
    T* data_ = nullptr;
};

} // namespace kalscat
