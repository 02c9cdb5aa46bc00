/* One round in which a thread sends flat out to another. It prints the nanoseconds for an item.
 * Usage: receive blocking|level|edge BOUND, where a bound of 0 is none. */
#define _GNU_SOURCE
#include <numaq.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <time.h>

enum { ITEMS = 2000000 };

static numaq_channel *channel;

static void require(int holds, const char *what) {
    if (!holds) {
        fprintf(stderr, "cannot %s. %s\n", what, numaq_last_error());
        exit(1);
    }
}

static void *send_all(void *unused) {
    for (uint64_t item = 0; item < ITEMS; item++)
        require(numaq_send(channel, item * 2654435761u % 1000003, item, NUMAQ_FOREVER) == NUMAQ_OK, "send");
    numaq_channel_close(channel);
    return unused;
}

int main(int argc, char **argv) {
    require(argc == 3, "read the arguments");
    size_t bound = strtoull(argv[2], NULL, 10);
    require(numaq_channel_new(NULL, bound ? bound : SIZE_MAX, &channel) == NUMAQ_OK, "make a channel");
    int blocks = strcmp(argv[1], "blocking") == 0, poller = epoll_create1(0), fd;
    struct epoll_event event = {.events = EPOLLIN | (strcmp(argv[1], "edge") == 0 ? EPOLLET : 0)};
    if (!blocks) {
        require(numaq_channel_fd(channel, &fd) == NUMAQ_OK, "get a descriptor");
        require(epoll_ctl(poller, EPOLL_CTL_ADD, fd, &event) == 0, "watch it");
    }

    struct timespec start, end;
    clock_gettime(CLOCK_MONOTONIC, &start);
    pthread_t sender;
    require(pthread_create(&sender, NULL, send_all, NULL) == 0, "start a thread");
    uint64_t key, value, items = 0;
    for (numaq_status status = NUMAQ_TIMEOUT; status != NUMAQ_CLOSED;) {
        if (status == NUMAQ_TIMEOUT && !blocks) epoll_wait(poller, &event, 1, -1);
        status = numaq_recv(channel, &key, &value, blocks ? NUMAQ_FOREVER : 0);
        items += status == NUMAQ_OK;
    }
    clock_gettime(CLOCK_MONOTONIC, &end);
    pthread_join(sender, NULL);
    require(items == ITEMS, "receive every item");
    printf("%.2f\n", (1e9 * (end.tv_sec - start.tv_sec) + (end.tv_nsec - start.tv_nsec)) / ITEMS);
    numaq_channel_free(channel);
}
