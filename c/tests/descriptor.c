/* numaq_channel_fd in an event loop. */
#define _GNU_SOURCE
#include "check.h"

#include <fcntl.h>
#include <poll.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/epoll.h>
#include <sys/resource.h>
#include <unistd.h>

static numaq_channel *channel;

static int is_readable(int fd) { return poll(&(struct pollfd){fd, POLLIN, 0}, 1, 0); }

static void it_is_readable_just_while_there_is_something_to_receive(void) {
    uint64_t key, value;
    int fd, again;
    OK(numaq_channel_new(NULL, 2, &channel));
    OK(numaq_send(channel, 1, 2, 0));
    OK(numaq_channel_fd(channel, &fd));
    OK(numaq_channel_fd(channel, &again));
    CHECK(fd == again && fcntl(fd, F_GETFD) == FD_CLOEXEC && is_readable(fd));
    OK(numaq_recv(channel, &key, &value, 0));
    CHECK(!is_readable(fd));
    OK(numaq_send_to(channel, 0, 1, 2, 0));
    OK(numaq_send(channel, 3, 4, 0));
    OK(numaq_recv(channel, &key, &value, NUMAQ_FOREVER));
    CHECK(is_readable(fd));
    OK(numaq_channel_remove(channel, 3, &value));
    CHECK(!is_readable(fd));
    OK(numaq_force_send(channel, 1, 2, &again, &key, &value));
    CHECK(is_readable(fd));
    OK(numaq_recv(channel, &key, &value, 0));
    OK(numaq_channel_close(channel));
    CHECK(is_readable(fd) && numaq_recv(channel, &key, &value, 0) == NUMAQ_CLOSED && is_readable(fd));
    numaq_channel_free(channel);
    CHECK(fcntl(fd, F_GETFD) == -1);
}

static void a_refused_descriptor_can_be_asked_for_again(void) {
    struct rlimit before;
    int fd;
    OK(numaq_channel_new(NULL, 1, &channel));
    CHECK(getrlimit(RLIMIT_NOFILE, &before) == 0);
    CHECK(setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, before.rlim_max}) == 0);
    GIVES(numaq_channel_fd(channel, &fd), NUMAQ_SYSTEM, "ulimit -n");
    CHECK(setrlimit(RLIMIT_NOFILE, &before) == 0);
    OK(numaq_channel_fd(channel, &fd));
    CHECK(!is_readable(fd));
    numaq_channel_free(channel);
}

/* The eventfd's count is the number of writes since it was last read. */
static void a_burst_is_one_write(void) {
    uint64_t writes;
    int fd;
    OK(numaq_channel_new(NULL, SIZE_MAX, &channel));
    OK(numaq_channel_fd(channel, &fd));
    for (uint64_t index = 0; index < 1000; index++) OK(numaq_send(channel, key_of(index), index, 0));
    CHECK(read(fd, &writes, sizeof writes) == sizeof writes && writes == 1);
    numaq_channel_free(channel);
}

enum { SENDERS = 2, ITEMS = 10000 };
static atomic_long received;

static void *send_all(void *unused) {
    for (uint64_t index = 0; index < ITEMS; index++) OK(numaq_send(channel, key_of(index), index, NUMAQ_FOREVER));
    return unused;
}

/* A lost wake-up leaves the senders blocked at the bound, and the wait runs out. */
static void *serve(void *by_edge) {
    uint64_t key, value;
    int fd, poller = epoll_create1(0);
    struct epoll_event event = {.events = EPOLLIN | (by_edge ? EPOLLET : 0)};
    OK(numaq_channel_fd(channel, &fd));
    CHECK(epoll_ctl(poller, EPOLL_CTL_ADD, fd, &event) == 0);
    for (numaq_status status = NUMAQ_TIMEOUT; status != NUMAQ_CLOSED;) {
        if (status == NUMAQ_TIMEOUT || !by_edge) CHECK(epoll_wait(poller, &event, 1, 30000) == 1);
        status = numaq_recv(channel, &key, &value, 0);
        received += status == NUMAQ_OK;
    }
    close(poller);
    return NULL;
}

static void no_wake_up_is_lost(uint32_t preset, size_t bound, int loops, int by_edge) {
    pthread_t senders[SENDERS], servers[2];
    received = 0;
    OK(numaq_channel_new(&(numaq_options){.size = sizeof(numaq_options), .preset = preset}, bound, &channel));
    for (int i = 0; i < SENDERS; i++) senders[i] = start(send_all, NULL);
    for (int i = 0; i < loops; i++) servers[i] = start(serve, by_edge ? &channel : NULL);
    for (int i = 0; i < SENDERS; i++) join(senders[i]);
    OK(numaq_channel_close(channel));
    for (int i = 0; i < loops; i++) join(servers[i]);
    CHECK(received == SENDERS * ITEMS);
    numaq_channel_free(channel);
}

enum { ROUNDS = 1000 };
static atomic_int round_begun, round_done;

static void dawdle(uint64_t seed) {
    for (volatile uint64_t left = key_of(seed) % (64u << seed % 7); left > 0; left--) {}
}

/* Each round has a burst at an uneven pace, and then the close. */
static void *send_bursts(void *unused) {
    for (int round = 1; round <= ROUNDS; round++) {
        while (round_begun < round) sched_yield();
        for (int index = 0; index < (round % 2 ? 1 : 100); index++) {
            dawdle(7 * (uint64_t)(round * 100 + index) + (uint64_t)round % 7);
            OK(numaq_send(channel, 1, 2, 0));
        }
        dawdle((uint64_t)round);
        OK(numaq_channel_close(channel));
        round_done = round;
    }
    return unused;
}

/* The loop never sleeps, so its receives keep finding nothing just as an item or the close arrives. */
static void an_edge_follows_each_timeout(void) {
    pthread_t sender = start(send_bursts, NULL);
    int fd, poller = epoll_create1(0);
    for (int round = 1; round <= ROUNDS; round++) {
        uint64_t key, value;
        struct epoll_event event = {.events = EPOLLIN | EPOLLET};
        OK(numaq_channel_new(NULL, SIZE_MAX, &channel));
        OK(numaq_channel_fd(channel, &fd));
        CHECK(epoll_ctl(poller, EPOLL_CTL_ADD, fd, &event) == 0);
        round_begun = round;
        for (numaq_status status = NUMAQ_TIMEOUT; status != NUMAQ_CLOSED;) {
            int is_done = round_done == round;
            if (status == NUMAQ_OK || epoll_wait(poller, &event, 1, 0) == 1) {
                status = numaq_recv(channel, &key, &value, 0);
            } else {
                CHECK(!is_done);
                sched_yield();
            }
        }
        while (round_done < round) sched_yield();
        numaq_channel_free(channel);
    }
    join(sender);
    close(poller);
}

int main(void) {
    an_edge_follows_each_timeout();
    it_is_readable_just_while_there_is_something_to_receive();
    a_refused_descriptor_can_be_asked_for_again();
    a_burst_is_one_write();
    for (uint32_t preset = 0; preset < PRESETS; preset++)
        for (int by_edge = 0; by_edge < 2; by_edge++)
            no_wake_up_is_lost(preset, preset % 3 ? 1 : 16, 1 + preset % 2, by_edge);
}
