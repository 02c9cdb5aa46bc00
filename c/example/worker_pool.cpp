// A pool of workers that take the most urgent job first.
#include <numaq.hpp>

#include <atomic>
#include <functional>
#include <iostream>
#include <thread>
#include <vector>

int main() {
    numaq::channel<int, std::function<void()>> jobs(numaq::bound(256));

    std::vector<std::thread> workers;
    for (size_t i = 0; i < 4; i++) {
        workers.emplace_back([&jobs, i] {
            try {
                numaq::pin_thread(i % numaq::domain_count());
            } catch (const numaq::error &error) {
                std::cerr << error.what() << '\n';  // It works unpinned too.
            }
            while (auto job = jobs.recv()) job->second();
        });
    }

    const long count = 10000;
    std::atomic<long> sum{0};
    for (int i = 1; i <= count; i++) jobs.send(i % 3, [&sum, i] { sum += i; });

    // The workers finish what is queued before they see the close.
    jobs.close();
    for (auto &worker : workers) worker.join();

    std::cout << count << " jobs summed to " << sum << '\n';
    return sum == count * (count + 1) / 2 ? 0 : 1;
}
