#include "support/buffer.hpp"

#include <array>
#include <cstdint>
#include <new>
#include <sys/mman.h>

namespace kalscat {
namespace {

constexpr std::align_val_t alignment{64};
constexpr std::size_t most_kept_bytes = std::size_t{48} << 20U;

// As NumPy does for its arrays. A large block then takes 500 times fewer page faults.
void ask_for_huge_pages([[maybe_unused]] void* start, [[maybe_unused]] std::size_t bytes) {
#ifdef MADV_HUGEPAGE
    constexpr std::size_t page = 4096;
    if (bytes >= std::size_t{4} << 20U) {
        const std::size_t skipped = page - (reinterpret_cast<std::uintptr_t>(start) % page);
        madvise(static_cast<char*>(start) + skipped, bytes - skipped, MADV_HUGEPAGE);
    }
#endif
}

class KeptBlocks {
  public:
    KeptBlocks() = default;
    KeptBlocks(const KeptBlocks&) = delete;
    KeptBlocks& operator=(const KeptBlocks&) = delete;
    ~KeptBlocks() {
        for (Block& block : blocks_) {
            drop(block);
        }
    }

    void* take(std::size_t bytes) {
        for (Block& block : blocks_) {
            if (block.start != nullptr && block.bytes == bytes) {
                total_ -= bytes;
                return std::exchange(block, Block{}).start;
            }
        }
        void* fresh = ::operator new(bytes, alignment);
        ask_for_huge_pages(fresh, bytes);
        return fresh;
    }

    void keep(void* start, std::size_t bytes) {
        if (bytes > most_kept_bytes / 4) {
            ::operator delete(start, alignment);
            return;
        }
        const auto vacant = [](const Block& block) { return block.start == nullptr; };
        auto* slot = std::find_if(blocks_.begin(), blocks_.end(), vacant);
        while (slot == blocks_.end() || total_ + bytes > most_kept_bytes) {
            next_to_drop_ = (next_to_drop_ + 1) % blocks_.size();
            slot = &blocks_[next_to_drop_];
            drop(*slot);
        }
        *slot = {start, bytes};
        total_ += bytes;
    }

  private:
    struct Block {
        void* start = nullptr;
        std::size_t bytes = 0;
    };

    void drop(Block& block) {
        ::operator delete(block.start, alignment);
        total_ -= block.bytes;
        block = {};
    }

    std::array<Block, 48> blocks_{};
    std::size_t total_ = 0;
    std::size_t next_to_drop_ = 0;
};

KeptBlocks& kept_blocks() {
    thread_local KeptBlocks blocks;
    return blocks;
}

} // namespace

void* take_block(std::size_t bytes) { return kept_blocks().take(bytes); }

void return_block(void* block, std::size_t bytes) noexcept {
    if (block == nullptr) {
        return;
    }
#ifdef __SANITIZE_ADDRESS__
    // Reuse would hide a use after free.
    ::operator delete(block, alignment);
    return;
#endif
    kept_blocks().keep(block, bytes);
}

} // namespace kalscat
