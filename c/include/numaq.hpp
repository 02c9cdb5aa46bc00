/*
 * numaq for C++17: a relaxed concurrent priority queue, and a priority channel.
 *
 * Smaller keys come first. A key is any arithmetic type or enum. NaN is refused, and so is a long double
 * with more digits than a double.
 *
 * A value is any type that can be moved. Values that are still queued are destroyed with their container.
 * If a value's move throws while it is being taken out, that item is lost, so hold such a type by
 * std::unique_ptr.
 *
 * Errors throw numaq::error, or std::bad_alloc. A value that was not added stays with its caller.
 * Any number of threads may use a container at once, but none while it is moved or destroyed.
 *
 * SPDX-License-Identifier: MIT OR Apache-2.0
 */
#ifndef NUMAQ_HPP
#define NUMAQ_HPP

#include <numaq.h>

#include <chrono>
#include <cmath>
#include <cstring>
#include <limits>
#include <memory>
#include <new>
#include <optional>
#include <stdexcept>
#include <type_traits>
#include <utility>

namespace numaq {

/** A call that failed, with the library's reason as its what(). */
class error : public std::runtime_error {
public:
    error(numaq_status status, const char *reason) : std::runtime_error(reason), status_(status) {}
    numaq_status status() const noexcept { return status_; }

private:
    numaq_status status_;
};

/** numaq_options with its size set, and with the defaults for all else. */
struct options : numaq_options {
    options(uint32_t chosen_preset = NUMAQ_PRESET_DEFAULT) noexcept : numaq_options() {
        size = sizeof(numaq_options);
        preset = chosen_preset;
    }
    options(const numaq_options &given) noexcept : numaq_options(given) {}
};

/** The most items that a channel holds. It has a type of its own, so that it is never taken for a preset. */
struct bound {
    explicit bound(size_t most) noexcept : items(most) {}
    size_t items;
};

/** How a send ended. It is true if the item went in. */
struct sent {
    bool ok;
    bool closed;
    explicit operator bool() const noexcept { return ok; }
};

/** An item, or else none: in time, or for good if the channel is `closed` and empty. */
template <class K, class V>
struct received : std::optional<std::pair<K, V>> {
    bool closed = false;
};

namespace detail {

[[noreturn]] inline void fail(numaq_status status, const char *reason) {
    if (status == NUMAQ_NO_MEMORY) throw std::bad_alloc();
    throw error(status, reason);
}

/** Throws for an error, and gives any other status. */
inline numaq_status check(numaq_status status) {
    if (status < 0) fail(status, numaq_last_error());
    return status;
}

/** Keys as 64-bit words in the same order. */
template <class K>
struct key {
    static_assert(std::is_arithmetic_v<K> || std::is_enum_v<K>, "a key is a number or an enum");
    static_assert(std::is_floating_point_v<K> || sizeof(K) <= 8, "an integer key has at most 64 bits");
    static constexpr uint64_t sign = uint64_t{1} << 63;

    static uint64_t pack(K given) {
        if constexpr (std::is_enum_v<K>) {
            using number = std::underlying_type_t<K>;
            return key<number>::pack(static_cast<number>(given));
        } else if constexpr (std::is_floating_point_v<K>) {
            const double number = static_cast<double>(given);
            if (std::isnan(number) || std::islessgreater(static_cast<K>(number), given))
                fail(NUMAQ_INVALID, "a key must not be NaN, nor have more digits than a double");
            uint64_t bits;
            std::memcpy(&bits, &number, sizeof bits);
            return bits > sign ? ~bits : bits | sign;  // -0 is 0.
        } else {
            return static_cast<uint64_t>(given) ^ (std::is_signed_v<K> ? sign : 0);
        }
    }

    static K unpack(uint64_t word) noexcept {
        if constexpr (std::is_enum_v<K>) {
            return static_cast<K>(key<std::underlying_type_t<K>>::unpack(word));
        } else if constexpr (std::is_floating_point_v<K>) {
            const uint64_t bits = word & sign ? word ^ sign : ~word;
            double number;
            std::memcpy(&number, &bits, sizeof bits);
            return static_cast<K>(number);
        } else {
            return static_cast<K>(word ^ (std::is_signed_v<K> ? sign : 0));
        }
    }
};

/** Values as 64-bit words. One that has no room in a word goes on the heap. */
template <class V, class = void>
struct value {
    static uint64_t pack(V &given) { return reinterpret_cast<uintptr_t>(new V(std::move(given))); }
    static V unpack(uint64_t word) { return std::move(*own(word)); }
    static void destroy(uint64_t word) noexcept { own(word); }

    /** Undoes pack. */
    static void restore(uint64_t word, V &given) {
        const std::unique_ptr<V> box = own(word);
        if constexpr (std::is_move_assignable_v<V>) {
            given = std::move(*box);
        } else if constexpr (std::is_nothrow_move_constructible_v<V>) {
            given.~V();
            ::new (static_cast<void *>(std::addressof(given))) V(std::move(*box));
        }  // Any other has been copied.
    }

private:
    static std::unique_ptr<V> own(uint64_t word) noexcept {
        return std::unique_ptr<V>(reinterpret_cast<V *>(static_cast<uintptr_t>(word)));
    }
};

template <class V>
struct value<V, std::enable_if_t<std::is_trivially_copyable_v<V> && sizeof(V) <= 8>> {
    static uint64_t pack(V &given) noexcept {
        uint64_t word = 0;
        std::memcpy(&word, std::addressof(given), sizeof(V));
        return word;
    }
    static V unpack(uint64_t word) noexcept {
        alignas(V) unsigned char bytes[sizeof(V)];
        std::memcpy(bytes, &word, sizeof(V));
        return std::move(*std::launder(reinterpret_cast<V *>(bytes)));
    }
    static void destroy(uint64_t) noexcept {}
    static void restore(uint64_t, V &) noexcept {}
};

template <class T>
struct value<std::unique_ptr<T>> {
    using V = std::unique_ptr<T>;
    static uint64_t pack(V &given) noexcept { return reinterpret_cast<uintptr_t>(given.release()); }
    static V unpack(uint64_t word) noexcept {
        return V(reinterpret_cast<typename V::pointer>(static_cast<uintptr_t>(word)));
    }
    static void destroy(uint64_t word) noexcept { unpack(word); }
    static void restore(uint64_t word, V &given) noexcept { given = unpack(word); }
};

/** The steps that every way of adding or taking an item shares. Each is given the C call to make. */
template <class K, class V>
struct items {
    using item = std::pair<K, V>;

    template <class Call>
    static sent add(K given_key, V &given, Call call) {
        const uint64_t key_word = key<K>::pack(given_key);
        uint64_t word;
        if constexpr (std::is_move_assignable_v<V> || std::is_nothrow_move_constructible_v<V>) {
            word = value<V>::pack(given);
        } else {
            // Its move could not be undone.
            static_assert(std::is_copy_constructible_v<V>, "a value needs a move assignment, a noexcept move or a copy");
            V copy(std::as_const(given));
            word = value<V>::pack(copy);
        }
        const numaq_status status = call(key_word, word);
        if (status == NUMAQ_OK) return {true, false};
        // After a bug the item may be queued, and must not get two owners.
        if (status != NUMAQ_INTERNAL) value<V>::restore(word, given);
        return {false, check(status) == NUMAQ_CLOSED};
    }

    template <class Call>
    static received<K, V> take(Call call) {
        uint64_t key_word, word;
        const numaq_status status = check(call(&key_word, &word));
        received<K, V> result;
        result.closed = status == NUMAQ_CLOSED;
        if (status == NUMAQ_OK) result.emplace(key<K>::unpack(key_word), value<V>::unpack(word));
        return result;
    }

    template <class Call>
    static std::optional<K> peek(Call call) {
        uint64_t word;
        if (check(call(&word)) != NUMAQ_OK) return std::nullopt;
        return key<K>::unpack(word);
    }

    template <class Call>
    static std::optional<V> remove(K wanted, Call call) {
        uint64_t word;
        if (check(call(key<K>::pack(wanted), &word)) != NUMAQ_OK) return std::nullopt;
        return std::optional<V>(std::in_place, value<V>::unpack(word));
    }
};

/** Rounds up, and takes any time of over 292 years for no limit. */
template <class Rep, class Period>
uint64_t nanoseconds(std::chrono::duration<Rep, Period> time) {
    const long double count = std::chrono::duration<long double, std::nano>(time).count();
    if (!(count > 0)) return 0;
    if (count >= static_cast<long double>(std::numeric_limits<int64_t>::max())) return NUMAQ_FOREVER;
    const uint64_t whole = static_cast<uint64_t>(count);
    return whole + (static_cast<long double>(whole) < count);
}

/** It cannot overflow, even for the clock's first or last moment. */
template <class Clock, class Duration>
std::chrono::duration<long double, std::nano> until(std::chrono::time_point<Clock, Duration> moment) {
    using exact = std::chrono::duration<long double, std::nano>;
    return exact(moment.time_since_epoch()) - exact(Clock::now().time_since_epoch());
}

}  // namespace detail

/** See numaq_domain_count. */
inline size_t domain_count() {
    size_t count;
    detail::check(numaq_domain_count(&count));
    return count;
}

/** See numaq_pin_thread. */
inline void pin_thread(size_t domain) { detail::check(numaq_pin_thread(domain)); }

/** A relaxed priority queue: a pop gives one of the smallest keys, not always the smallest. */
template <class K, class V>
class queue {
    using items = detail::items<K, V>;

public:
    queue() : queue(options()) {}

    /** It takes a NUMAQ_PRESET_ constant too. */
    explicit queue(const options &settings) {
        numaq_queue *made;
        detail::check(numaq_queue_new(&settings, &made));
        raw_.reset(made);
    }

    void push(K key, V &&value) {
        items::add(key, value, [&](uint64_t k, uint64_t v) { return numaq_push(raw_.get(), k, v); });
    }
    void push(K key, const V &value) { push(key, V(value)); }

    /** Nothing if the queue is empty. */
    std::optional<std::pair<K, V>> pop() {
        return items::take([&](uint64_t *k, uint64_t *v) { return numaq_pop(raw_.get(), k, v); });
    }

    /** The smallest key, which another thread may pop at any time. */
    std::optional<K> peek() const {
        return items::peek([&](uint64_t *k) { return numaq_peek(raw_.get(), k); });
    }

    /** Takes out one item with this key. */
    std::optional<V> remove(K key) {
        return items::remove(key, [&](uint64_t k, uint64_t *v) { return numaq_remove(raw_.get(), k, v); });
    }

    numaq_stats stats() const {
        numaq_stats counts;
        detail::check(numaq_queue_stats(raw_.get(), &counts, sizeof counts));
        return counts;
    }

    /** Both are estimates while other threads use the queue. */
    size_t size() const { return static_cast<size_t>(stats().len); }
    bool empty() const { return !peek(); }

private:
    struct release {
        void operator()(numaq_queue *raw) const noexcept {
            uint64_t key, word;
            if constexpr (!noexcept(detail::value<V>::pack(std::declval<V &>())) ||
                          !std::is_trivially_destructible_v<V>)
                while (numaq_pop(raw, &key, &word) == NUMAQ_OK) detail::value<V>::destroy(word);
            numaq_queue_free(raw);
        }
    };
    std::unique_ptr<numaq_queue, release> raw_;
};

/** A priority channel, on which senders wait for room and receivers for items. */
template <class K, class V>
class channel {
    using items = detail::items<K, V>;

public:
    /** These two make one without a bound. A plain number is a NUMAQ_PRESET_ constant, as for a queue. */
    channel() : channel(options()) {}
    explicit channel(const options &settings) : channel(bound(SIZE_MAX), settings) {}

    explicit channel(bound most, const options &settings = {}) {
        numaq_channel *made;
        detail::check(numaq_channel_new(&settings, most.items, &made));
        raw_.reset(made);
    }

    /** Waits for room. It is false only if the channel is closed. */
    sent send(K key, V &&value) { return send_for(key, std::move(value), forever); }
    sent send(K key, const V &value) { return send(key, V(value)); }

    sent try_send(K key, V &&value) { return send_for(key, std::move(value), at_once); }
    sent try_send(K key, const V &value) { return try_send(key, V(value)); }

    template <class Rep, class Period>
    sent send_for(K key, V &&value, std::chrono::duration<Rep, Period> timeout) {
        return items::add(key, value, [&](uint64_t k, uint64_t v) {
            return numaq_send(raw_.get(), k, v, detail::nanoseconds(timeout));
        });
    }
    template <class Rep, class Period>
    sent send_for(K key, const V &value, std::chrono::duration<Rep, Period> timeout) {
        return send_for(key, V(value), timeout);
    }

    template <class Value, class Clock, class Duration>
    sent send_until(K key, Value &&value, std::chrono::time_point<Clock, Duration> deadline) {
        return send_for(key, std::forward<Value>(value), detail::until(deadline));
    }

    /** send, for the receivers of one domain. See numaq_send_to. */
    sent send_to(size_t domain, K key, V &&value) {
        return items::add(key, value, [&](uint64_t k, uint64_t v) {
            return numaq_send_to(raw_.get(), domain, k, v, NUMAQ_FOREVER);
        });
    }
    sent send_to(size_t domain, K key, const V &value) { return send_to(domain, key, V(value)); }

    /**
     * Never waits. A full channel gives back its item with the largest key, which may be this one. If the
     * result says `closed`, the value has stayed with the caller.
     */
    received<K, V> force_send(K key, V &&value) {
        int has_shed = 0;
        uint64_t shed_key = 0, shed_word = 0;
        const sent outcome = items::add(key, value, [&](uint64_t k, uint64_t v) {
            return numaq_force_send(raw_.get(), k, v, &has_shed, &shed_key, &shed_word);
        });
        return items::take([&](uint64_t *k, uint64_t *v) {
            *k = shed_key, *v = shed_word;
            return outcome.closed ? NUMAQ_CLOSED : has_shed ? NUMAQ_OK : NUMAQ_EMPTY;
        });
    }
    received<K, V> force_send(K key, const V &value) { return force_send(key, V(value)); }

    /** Waits for an item. It gives none only once the channel is closed and empty. */
    std::optional<std::pair<K, V>> recv() { return recv_for(forever); }

    received<K, V> try_recv() { return recv_for(at_once); }

    template <class Rep, class Period>
    received<K, V> recv_for(std::chrono::duration<Rep, Period> timeout) {
        return items::take([&](uint64_t *k, uint64_t *v) {
            return numaq_recv(raw_.get(), k, v, detail::nanoseconds(timeout));
        });
    }

    template <class Clock, class Duration>
    received<K, V> recv_until(std::chrono::time_point<Clock, Duration> deadline) {
        return recv_for(detail::until(deadline));
    }

    /** These are as for a queue. */
    std::optional<K> peek() const {
        return items::peek([&](uint64_t *k) { return numaq_channel_peek(raw_.get(), k); });
    }
    std::optional<V> remove(K key) {
        return items::remove(
            key, [&](uint64_t k, uint64_t *v) { return numaq_channel_remove(raw_.get(), k, v); });
    }
    numaq_stats stats() const {
        numaq_stats counts;
        detail::check(numaq_channel_stats(raw_.get(), &counts, sizeof counts));
        return counts;
    }
    size_t size() const { return static_cast<size_t>(stats().len); }
    bool empty() const { return !peek(); }

    /** Ends every wait. Sends then fail, and receivers get the remaining items first. */
    void close() { detail::check(numaq_channel_close(raw_.get())); }

    /** A descriptor for epoll or poll. See numaq_channel_fd. */
    int fd() {
        int made;
        detail::check(numaq_channel_fd(raw_.get(), &made));
        return made;
    }

private:
    static constexpr std::chrono::nanoseconds at_once{0};
    static constexpr std::chrono::hours forever = std::chrono::hours::max();

    struct release {
        void operator()(numaq_channel *raw) const noexcept {
            uint64_t key, word;
            while (numaq_recv(raw, &key, &word, 0) == NUMAQ_OK) detail::value<V>::destroy(word);
            numaq_channel_free(raw);
        }
    };
    std::unique_ptr<numaq_channel, release> raw_;
};

}  // namespace numaq

#endif
