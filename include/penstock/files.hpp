// Move-only C++17 owners for the key cache, its checkpoints, IO_CACHE and log reservations.
//
// The C structs live on the heap, so moving an owner never moves them. Descriptors stay the
// caller's, and must stay open for as long as a cache may write to them. A destructor cannot
// throw, so it reports a failed write on stderr; call close() or wait() to get the error.

#ifndef PENSTOCK_FILES_HPP
#define PENSTOCK_FILES_HPP

#include <cerrno>
#include <climits>
#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <memory>
#include <string_view>
#include <system_error>
#include <utility>

#include "key_cache_ext.h"
#include "ring.h"

namespace penstock {
namespace detail {

[[noreturn]] inline void fail(const char *call, int error = errno) {
  throw std::system_error(error, std::generic_category(), call);
}

// What an owner that was moved from or closed has in place of its struct.
template <class Struct>
Struct *live(Struct *pointer) {
  if (!pointer) fail("penstock: the owner is empty", EINVAL);
  return pointer;
}

}  // namespace detail

// Waits for the checkpoint on scope exit. It may outlive its cache.
class Checkpoint {
 public:
  explicit Checkpoint(KEY_CACHE *cache, unsigned flags = 0)
      : handle_(penstock_key_cache_checkpoint_start(cache, flags)) {
    if (!handle_) detail::fail("penstock_key_cache_checkpoint_start");
  }

  penstock_checkpoint *get() const noexcept { return handle_.get(); }
  bool done() const noexcept { return !handle_ || penstock_key_cache_checkpoint_done(get()) == 1; }
  void wait() {
    if (penstock_key_cache_checkpoint_wait(detail::live(handle_.release())) != 0)
      detail::fail("penstock_key_cache_checkpoint_wait");
  }

 private:
  struct Waiter {
    void operator()(penstock_checkpoint *handle) const noexcept {
      if (penstock_key_cache_checkpoint_wait(handle) != 0)
        std::perror("penstock: a checkpoint failed");
    }
  };
  std::unique_ptr<penstock_checkpoint, Waiter> handle_;
};

// Writes its dirty blocks on scope exit, which end_key_cache() alone would drop.
class KeyCache {
 public:
  // With too few bytes for eight blocks, the cache passes every call to the file.
  KeyCache(unsigned block_size, std::size_t bytes) {
    auto cache = std::make_unique<KEY_CACHE>();
    if (init_key_cache(cache.get(), block_size, bytes, 0, 0, 0, 0) == 0)
      detail::fail("init_key_cache");
    cache_.reset(cache.release());
  }

  KEY_CACHE *get() const noexcept { return cache_.get(); }

  void read(int file, std::uint64_t offset, void *to, unsigned length) const {
    auto *bytes = static_cast<unsigned char *>(to);
    if (!key_cache_read(live(), file, offset, level, bytes, length, length, 0))
      detail::fail("key_cache_read");
  }
  // The bytes reach the file later, and at the latest by a flush or a checkpoint.
  void write(int file, std::uint64_t offset, const void *from, unsigned length) {
    auto *bytes = static_cast<unsigned char *>(const_cast<void *>(from));
    if (key_cache_write(live(), file, nullptr, offset, level, bytes, length, length, 1) != 0)
      detail::fail("key_cache_write");
  }
  // Use FLUSH_RELEASE before closing `file`.
  void flush(int file, flush_type kind = FLUSH_KEEP) {
    if (flush_key_blocks(live(), file, nullptr, kind) != 0) detail::fail("flush_key_blocks");
  }
  [[nodiscard]] Checkpoint checkpoint(unsigned flags = 0) { return Checkpoint(live(), flags); }
  // Writes the dirty blocks and ends the cache. After a failure it stays open, with its blocks.
  void close() {
    checkpoint().wait();
    Ender::end(cache_.release());
  }

 private:
  // MyISAM's DFLT_INIT_HITS.
  static constexpr int level = 3;

  struct Ender {
    static void end(KEY_CACHE *cache) noexcept {
      end_key_cache(cache, 1);
      delete cache;
    }
    void operator()(KEY_CACHE *cache) const noexcept {
      penstock_checkpoint *last = penstock_key_cache_checkpoint_start(cache, 0);
      if (!last || penstock_key_cache_checkpoint_wait(last) != 0)
        std::perror("penstock: a key cache lost dirty blocks");
      end(cache);
    }
  };

  KEY_CACHE *live() const { return detail::live(get()); }

  std::unique_ptr<KEY_CACHE, Ender> cache_;
};

// A range of a log, given up on scope exit unless committed. The log must outlive it.
class Reservation {
 public:
  Reservation(IO_CACHE *log, std::uint64_t length) {
    if (penstock_append_allocate(log, length, &range_) != 0)
      detail::fail("penstock_append_allocate");
    log_ = log;
  }
  Reservation(Reservation &&other) noexcept
      : log_(std::exchange(other.log_, nullptr)), range_(other.range_) {}
  Reservation &operator=(Reservation &&other) noexcept {
    if (this != &other) {
      abort();
      log_ = std::exchange(other.log_, nullptr);
      range_ = other.range_;
    }
    return *this;
  }
  ~Reservation() { abort(); }

  penstock_extent extent() const noexcept { return range_.extent; }
  void write(std::string_view piece) {
    if (penstock_append_write(log_, &range_, piece.data(), piece.size()) != 0)
      detail::fail("penstock_append_write");
  }
  // One that is not full throws ENODATA and stays open.
  void commit() {
    if (penstock_append_commit(log_, &range_) != 0) detail::fail("penstock_append_commit");
    log_ = nullptr;
  }
  // Whether it left a filler record in the log.
  bool abort() noexcept {
    IO_CACHE *log = std::exchange(log_, nullptr);
    return log && penstock_append_abort(log, &range_) == PENSTOCK_ABORT_FILLED;
  }

 private:
  IO_CACHE *log_ = nullptr;
  penstock_reservation range_{};
};

// Flushes and frees its buffer on scope exit.
class IoCache {
 public:
  // The arguments are those of init_io_cache(), and a log gets all of its `size`.
  IoCache(int file, std::size_t size, cache_type type, std::uint64_t offset = 0,
          unsigned long flags = 0) {
    auto cache = std::make_unique<IO_CACHE>();
    if (type == SEQ_READ_APPEND) flags |= MY_DONT_CHECK_FILESIZE;
    if (init_io_cache(cache.get(), file, size, type, offset, 0, flags) != 0)
      detail::fail("init_io_cache");
    cache_.reset(cache.release());
  }

  IO_CACHE *get() const noexcept { return cache_.get(); }

  // Returns the bytes copied, which are fewer than `length` only at the end of the file.
  // IO_CACHE counts a short read in an int, so `length` is at most INT_MAX.
  std::size_t read(void *to, std::size_t length) {
    if (length > INT_MAX) detail::fail("my_b_read", EINVAL);
    if (my_b_read(live(), static_cast<unsigned char *>(to), length) == 0) return length;
    if (cache_->error < 0) detail::fail("my_b_read");
    return static_cast<std::size_t>(cache_->error);
  }
  // Appends, if this is a log.
  void write(std::string_view bytes) {
    auto *from = reinterpret_cast<const unsigned char *>(bytes.data());
    if (live()->type == SEQ_READ_APPEND ? my_b_append(get(), from, bytes.size())
                                        : my_b_write(get(), from, bytes.size()))
      detail::fail("writing to an IO_CACHE");
  }
  [[nodiscard]] Reservation reserve(std::uint64_t length) { return Reservation(live(), length); }
  void flush() {
    if (my_b_flush_io_cache(live(), 1) != 0) detail::fail("my_b_flush_io_cache");
  }
  // Flushes and ends the cache. If the flush fails it stays open, with its bytes.
  void close() {
    flush();
    if (end_io_cache(get()) != 0) detail::fail("end_io_cache");
    cache_.reset();
  }

 private:
  struct Ender {
    void operator()(IO_CACHE *cache) const noexcept {
      if (end_io_cache(cache) != 0) std::perror("penstock: an IO_CACHE lost pending bytes");
      delete cache;
    }
  };

  IO_CACHE *live() const { return detail::live(get()); }

  std::unique_ptr<IO_CACHE, Ender> cache_;
};

}  // namespace penstock

#endif
