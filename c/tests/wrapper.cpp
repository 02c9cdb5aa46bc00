// numaq.hpp. AddressSanitizer tells if a value is leaked or destroyed twice.
#include <numaq.hpp>
#include <poll.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <string>
#include <thread>
#include <vector>

#define CHECK(...)                                                                 \
    do {                                                                           \
        if (!(__VA_ARGS__)) {                                                      \
            std::fprintf(stderr, "line %d: failed: %s\n", __LINE__, #__VA_ARGS__); \
            std::_Exit(1);                                                         \
        }                                                                          \
    } while (0)

using namespace std::chrono_literals;
using clock_type = std::chrono::steady_clock;

template <class Call>
static bool is_invalid(Call call) {
    try {
        call();
    } catch (const numaq::error &error) {
        return error.status() == NUMAQ_INVALID && *error.what();
    }
    return false;
}

template <class K>
static void comes_back_in_order(std::vector<K> keys) {
    numaq::queue<K, char> queue(NUMAQ_PRESET_EXACT);
    for (K key : keys) queue.push(key, 'x');
    std::sort(keys.begin(), keys.end());
    CHECK(queue.size() == keys.size());
    for (K key : keys) CHECK(queue.peek() == key && queue.pop() == std::pair(key, 'x'));
    CHECK(queue.empty() && !queue.pop() && !queue.peek());
}

template <class... K>
static void numbers_keep_their_order() {
    (comes_back_in_order<K>({std::numeric_limits<K>::max(), K(1), std::numeric_limits<K>::lowest(), K(0), K(-1),
                             std::numeric_limits<K>::infinity(), std::numeric_limits<K>::denorm_min(), K(-2)}),
     ...);
}

static void keys() {
    numbers_keep_their_order<char, int8_t, uint8_t, short, int, unsigned, int64_t, uint64_t, float, double>();
    comes_back_in_order<long double>({2.5L, -HUGE_VALL, -1.5L});
    comes_back_in_order<bool>({true, false});
    enum class rank : signed char { high = -1, low = 1 };
    comes_back_in_order<rank>({rank::low, rank::high});

    numaq::queue<double, int> queue(NUMAQ_PRESET_EXACT);
    queue.push(0.0, 1);
    queue.push(-0.0, 2);
    CHECK(queue.remove(-0.0) == 1 && queue.remove(0.0) == 2 && !queue.remove(0.0));
    CHECK(is_invalid([&] { queue.push(std::nan(""), 3); }));
    CHECK(is_invalid([] { numaq::queue<int, int> refused(99); }));
    CHECK(is_invalid([] { numaq::channel<int, int> refused(numaq::bound(0)); }));
}

// Each value that `make` gives owns a number, which `read` finds.
template <class Make, class Read>
static void a_value_has_one_owner(Make make, Read read) {
    using V = decltype(make(0));
    numaq::queue<float, V> queue;
    numaq::channel<int, V> channel(numaq::bound(2));
    for (int n = 0; n < 1000; n++) queue.push(static_cast<float>(n), make(n));
    CHECK(read(*queue.remove(7)) == 7 && read(queue.pop()->second) == 0);

    V value = make(5);
    CHECK(is_invalid([&] { queue.push(std::nanf(""), std::move(value)); }) && read(value) == 5);
    CHECK(channel.send(1, make(1)) && channel.send_to(0, 3, make(3)));
    const numaq::sent late = channel.send_for(5, std::move(value), 1ms);
    CHECK(!late && !late.closed && read(value) == 5);
    CHECK(!channel.try_send(5, std::move(value)) && !channel.send_until(5, std::move(value), clock_type::now()));
    CHECK(is_invalid([&] { channel.send_to(SIZE_MAX, 5, std::move(value)); }) && read(value) == 5);
    CHECK(read(channel.force_send(2, make(2))->second) == 3);
    channel.close();
    CHECK(channel.send(5, std::move(value)).closed && channel.force_send(5, std::move(value)).closed);
    CHECK(read(value) == 5 && read(channel.recv()->second) == 1);

    // Both still have values, and so does the one that is replaced.
    numaq::queue<float, V> other;
    other.push(0, std::move(value));
    other = std::move(queue);
    CHECK(other.size() == 998);
}

struct alignas(256) only_copied {
    explicit only_copied(int n) : text(40, static_cast<char>(n)) {}
    const std::string text;
};

static void values() {
    a_value_has_one_owner([](int n) { return n; }, [](int n) { return n; });
    a_value_has_one_owner([](int n) { return std::make_unique<int>(n); }, [](auto &&own) { return *own; });
    a_value_has_one_owner([](int n) { return std::vector<int>{n}; }, [](auto &&all) { return all.at(0); });
    a_value_has_one_owner([](int n) { return [own = std::make_unique<int>(n)] { return *own; }; },
                          [](auto &&job) { return job(); });
    a_value_has_one_owner([](int n) { return only_copied(n); }, [](auto &&one) { return int{one.text.at(0)}; });

    const std::string kept(40, 'x');
    numaq::queue<int, std::string> queue;
    queue.push(1, kept);
    CHECK(queue.pop()->second == kept && kept.size() == 40);
}

static void timeouts() {
    numaq::channel<int, int> channel;
    const auto start = clock_type::now();
    CHECK(!channel.recv_for(2.5ms) && !channel.recv_until(start + 5ms) && clock_type::now() >= start + 5ms);
    CHECK(!channel.recv_for(-1s) && !channel.recv_until(clock_type::time_point::min()) && !channel.try_recv().closed);
    pollfd readable = {channel.fd(), POLLIN, 0};
    std::thread sender([&] {
        for (int n = 0; n < 2; n++) std::this_thread::sleep_for(5ms), channel.send(n, n);
        channel.close();
    });
    CHECK(channel.recv_for(std::chrono::hours::max()) && channel.recv_until(clock_type::time_point::max()));
    CHECK(poll(&readable, 1, 30000) == 1 && !channel.recv() && channel.try_recv().closed);
    sender.join();
}

int main() {
    keys();
    values();
    timeouts();
}
