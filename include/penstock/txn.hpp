// Move-only C++17 owners for the cell, the map, the cache and their transactions.
//
// A view that a transaction returns is valid until the transaction ends. A structure should
// outlive its transactions; if it does not, it is leaked rather than freed beneath them.

#ifndef PENSTOCK_TXN_HPP
#define PENSTOCK_TXN_HPP

#include <cstddef>
#include <exception>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string_view>
#include <utility>

#include "txn.h"

namespace penstock {

class TxnError : public std::runtime_error {
 public:
  explicit TxnError(penstock_txn_status status)
      : std::runtime_error(penstock_txn_status_text(status)), status_(status) {}
  penstock_txn_status status() const noexcept { return status_; }

 private:
  penstock_txn_status status_;
};

using MaybeBytes = std::optional<std::string_view>;

namespace detail {

// False for "not found"; throws on an error.
inline bool succeeded(penstock_txn_status status) {
  if (status < 0) throw TxnError(status);
  return status == PENSTOCK_TXN_OK;
}

inline std::string_view view(penstock_bytes bytes) {
  return {static_cast<const char *>(bytes.data), bytes.len};
}

// Calls a function whose last argument receives the result.
template <class Result, class Function, class... Arguments>
Result result_of(Function function, Arguments... arguments) {
  Result result{};
  succeeded(function(arguments..., &result));
  return result;
}

template <class Function, class... Arguments>
MaybeBytes look_up(Function function, Arguments... arguments) {
  penstock_bytes value{};
  return succeeded(function(arguments..., &value)) ? MaybeBytes(view(value)) : std::nullopt;
}

template <class Handle, auto Release>
class Owner {
 public:
  // Null after a move, a commit or a rollback. Calls then throw PENSTOCK_TXN_ERR_NULL.
  Handle *get() const noexcept { return handle_.get(); }
  explicit operator bool() const noexcept { return handle_ != nullptr; }

 protected:
  template <class Function, class... Arguments>
  Owner(std::in_place_t, Function create, Arguments... arguments)
      : handle_(result_of<Handle *>(create, arguments...)) {}

  template <class Function>
  void end_with(Function end) {
    succeeded(end(handle_.release()));
  }

 private:
  struct Deleter {
    void operator()(Handle *handle) const noexcept { Release(handle); }
  };
  std::unique_ptr<Handle, Deleter> handle_;
};

template <class Handle, auto Commit, auto Rollback>
class WriteOwner : public Owner<Handle, Rollback> {
 public:
  void commit() { this->end_with(Commit); }
  void rollback() { this->end_with(Rollback); }

 protected:
  using Owner<Handle, Rollback>::Owner;
};

// Carries an exception from `load` around the C library, which it may not cross.
template <class Function, class Handle, class Load>
MaybeBytes get_or_load(Function function, Handle *handle, std::string_view key, Load &load) {
  struct Call {
    Load &load;
    std::exception_ptr thrown;
  } call{load, nullptr};
  penstock_txcache_loader loader = [](void *context, const void *data, std::size_t len,
                                      penstock_txcache_sink *sink) noexcept -> int {
    Call &self = *static_cast<Call *>(context);
    try {
      const auto value = self.load(view({data, len}));
      if (!value) return 0;
      return penstock_txcache_supply(sink, value->data(), value->size() * sizeof *value->data());
    } catch (...) {
      self.thrown = std::current_exception();
      return 1;
    }
  };
  penstock_bytes value{};
  penstock_txn_status status = function(handle, key.data(), key.size(), loader, &call, &value);
  if (call.thrown) std::rethrow_exception(call.thrown);
  return succeeded(status) ? MaybeBytes(view(value)) : std::nullopt;
}

}  // namespace detail

class Cell : public detail::Owner<penstock_cell, penstock_cell_free> {
 public:
  class Reader : public detail::Owner<penstock_cell_reader, penstock_cell_read_end> {
   public:
    explicit Reader(const Cell &cell)
        : Owner(std::in_place, penstock_cell_read_begin, cell.get()) {}
    std::string_view value() const { return *detail::look_up(penstock_cell_read_get, get()); }
  };

  class Writer : public detail::WriteOwner<penstock_cell_writer, penstock_cell_write_commit,
                                           penstock_cell_write_rollback> {
   public:
    explicit Writer(Cell &cell)
        : WriteOwner(std::in_place, penstock_cell_write_begin, cell.get()) {}
    std::string_view value() const { return *detail::look_up(penstock_cell_write_get, get()); }
    void put(std::string_view value) {
      detail::succeeded(penstock_cell_write_put(get(), value.data(), value.size()));
    }
    // A copy of the value, to change in place.
    void *edit() { return detail::result_of<void *>(penstock_cell_write_edit, get()); }
  };

  explicit Cell(std::string_view value)
      : Owner(std::in_place, penstock_cell_new, value.data(), value.size()) {}
  [[nodiscard]] Reader read() const { return Reader(*this); }
  [[nodiscard]] Writer write() { return Writer(*this); }
  penstock_txn_usage usage() const {
    return detail::result_of<penstock_txn_usage>(penstock_cell_get_usage, get());
  }
};

class Map : public detail::Owner<penstock_map, penstock_map_free> {
 public:
  class Cursor : public detail::Owner<penstock_map_cursor, penstock_map_cursor_free> {
   public:
    // The next key and value, or nothing at the end.
    std::optional<std::pair<std::string_view, std::string_view>> next() {
      penstock_bytes key{}, value{};
      if (!detail::succeeded(penstock_map_cursor_next(get(), &key, &value))) return std::nullopt;
      return std::pair(detail::view(key), detail::view(value));
    }

   private:
    friend class Map;
    using Owner::Owner;

    template <class Function, class Handle>
    static Cursor open(Function range, Handle *handle, MaybeBytes from, MaybeBytes to) {
      penstock_bytes first{}, end{};
      if (from) first = {from->data(), from->size()};
      if (to) end = {to->data(), to->size()};
      return Cursor(std::in_place, range, handle, from ? &first : nullptr, to ? &end : nullptr);
    }
  };

  class Reader : public detail::Owner<penstock_map_reader, penstock_map_read_end> {
   public:
    explicit Reader(const Map &map) : Owner(std::in_place, penstock_map_read_begin, map.get()) {}
    MaybeBytes find(std::string_view key) const {
      return detail::look_up(penstock_map_read_get, get(), key.data(), key.size());
    }
    // From `from` up to but not including `to`.
    Cursor range(MaybeBytes from = {}, MaybeBytes to = {}) const {
      return Cursor::open(penstock_map_read_range, get(), from, to);
    }
    std::size_t size() const {
      return detail::result_of<std::size_t>(penstock_map_read_count, get());
    }
  };

  class Writer : public detail::WriteOwner<penstock_map_writer, penstock_map_write_commit,
                                           penstock_map_write_rollback> {
   public:
    explicit Writer(Map &map) : WriteOwner(std::in_place, penstock_map_write_begin, map.get()) {}
    MaybeBytes find(std::string_view key) const {
      return detail::look_up(penstock_map_write_get, get(), key.data(), key.size());
    }
    Cursor range(MaybeBytes from = {}, MaybeBytes to = {}) const {
      return Cursor::open(penstock_map_write_range, get(), from, to);
    }
    std::size_t size() const {
      return detail::result_of<std::size_t>(penstock_map_write_count, get());
    }
    void put(std::string_view key, std::string_view value) {
      detail::succeeded(
          penstock_map_write_put(get(), key.data(), key.size(), value.data(), value.size()));
    }
    // Whether the key was there.
    bool remove(std::string_view key) {
      return detail::succeeded(penstock_map_write_remove(get(), key.data(), key.size()));
    }
  };

  Map() : Owner(std::in_place, penstock_map_new) {}
  [[nodiscard]] Reader read() const { return Reader(*this); }
  [[nodiscard]] Writer write() { return Writer(*this); }
  penstock_txn_usage usage() const {
    return detail::result_of<penstock_txn_usage>(penstock_map_get_usage, get());
  }
};

// For get_or_load, `load` takes the key as a std::string_view and returns a std::optional of a
// string, view or vector. What it throws reaches the caller.
class TxCache : public detail::Owner<penstock_txcache, penstock_txcache_free> {
 public:
  class Reader : public detail::Owner<penstock_txcache_reader, penstock_txcache_read_end> {
   public:
    explicit Reader(const TxCache &cache)
        : Owner(std::in_place, penstock_txcache_read_begin, cache.get()) {}
    MaybeBytes find(std::string_view key) const {
      return detail::look_up(penstock_txcache_read_get, get(), key.data(), key.size());
    }
    std::string_view offer(std::string_view key, std::string_view value) {
      return *detail::look_up(penstock_txcache_read_offer, get(), key.data(), key.size(),
                              value.data(), value.size());
    }
    template <class Load>
    MaybeBytes get_or_load(std::string_view key, Load &&load) {
      return detail::get_or_load(penstock_txcache_read_get_or_load, get(), key, load);
    }
  };

  class Writer : public detail::WriteOwner<penstock_txcache_writer, penstock_txcache_write_commit,
                                           penstock_txcache_write_rollback> {
   public:
    explicit Writer(TxCache &cache)
        : WriteOwner(std::in_place, penstock_txcache_write_begin, cache.get()) {}
    MaybeBytes find(std::string_view key) const {
      return detail::look_up(penstock_txcache_write_get, get(), key.data(), key.size());
    }
    template <class Load>
    MaybeBytes get_or_load(std::string_view key, Load &&load) {
      return detail::get_or_load(penstock_txcache_write_get_or_load, get(), key, load);
    }
    void put(std::string_view key, std::string_view value) {
      detail::succeeded(
          penstock_txcache_write_put(get(), key.data(), key.size(), value.data(), value.size()));
    }
    void invalidate(std::string_view key) {
      detail::succeeded(penstock_txcache_write_invalidate(get(), key.data(), key.size()));
    }
    void clear() { detail::succeeded(penstock_txcache_write_clear(get())); }
    void resize(std::size_t capacity_bytes) {
      detail::succeeded(penstock_txcache_write_resize(get(), capacity_bytes));
    }
  };

  explicit TxCache(std::size_t capacity_bytes)
      : Owner(std::in_place, penstock_txcache_new, capacity_bytes) {}
  [[nodiscard]] Reader read() const { return Reader(*this); }
  [[nodiscard]] Writer write() { return Writer(*this); }
  penstock_txcache_stats stats() const {
    return detail::result_of<penstock_txcache_stats>(penstock_txcache_get_stats, get());
  }
};

}  // namespace penstock

#endif
