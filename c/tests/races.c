/* Every way to add and take an item orders its memory for ThreadSanitizer. With an argument, a job is
 * also written after it was added, which must be reported. */
#include "check.h"

enum { THREADS = 4, JOBS = 20000 };

static numaq_queue *queue;
static numaq_channel *channel;
static int before_close;

static uint64_t new_job(void) {
    long *job = malloc(sizeof *job);
    *job = 1;
    return (uintptr_t)job;
}

static void run_job(uint64_t value) {
    CHECK(++*(long *)(uintptr_t)value == 2);
    free((void *)(uintptr_t)value);
}

static void *trade(void *unused) {
    numaq_handle *handle;
    uint64_t key, value;
    int has_shed;
    OK(numaq_handle_new(queue, &handle));
    for (uint64_t index = 0; index < JOBS; index++) {
        uint64_t own = key_of(index) % 500;
        OK(numaq_push(queue, own, new_job()));
        OK(numaq_handle_push(handle, own, new_job()));
        if (numaq_remove(queue, index % 500, &value) == NUMAQ_OK) run_job(value);
        if ((index % 2 ? numaq_pop(queue, &key, &value) : numaq_handle_pop(handle, &key, &value)) == NUMAQ_OK)
            run_job(value);
        OK(numaq_force_send(channel, own, new_job(), &has_shed, &key, &value));
        if (has_shed) run_job(value);
        if (index % 4 == 0 && numaq_channel_remove(channel, index % 500, &value) == NUMAQ_OK) run_job(value);
    }
    numaq_handle_free(handle);
    return unused;
}

static void *receive_all(void *unused) {
    uint64_t key, value;
    while (numaq_recv(channel, &key, &value, NUMAQ_FOREVER) == NUMAQ_OK) run_job(value);
    CHECK(before_close == 1);
    return unused;
}

static void *read_late(void *unused) {
    uint64_t key, value;
    OK(numaq_recv(channel, &key, &value, NUMAQ_FOREVER));
    CHECK(*(volatile long *)(uintptr_t)value > 0);
    return unused;
}

int main(int argc, char **argv) {
    OK(numaq_queue_new(NULL, &queue));
    OK(numaq_channel_new(NULL, 300, &channel));
    if (argc > 1 && argv[1]) {
        pthread_t reader = start(read_late, NULL);
        uint64_t job = new_job();
        OK(numaq_send(channel, 1, job, 0));
        *(volatile long *)(uintptr_t)job = 2;
        join(reader);
        return 0;
    }
    pthread_t traders[THREADS], receiver = start(receive_all, NULL);
    for (int i = 0; i < THREADS; i++) traders[i] = start(trade, NULL);
    for (uint64_t index = 0; index < JOBS; index++) OK(numaq_send_to(channel, 0, index, new_job(), NUMAQ_FOREVER));
    for (int i = 0; i < THREADS; i++) join(traders[i]);
    before_close = 1;
    OK(numaq_channel_close(channel));
    join(receiver);
    numaq_queue_free(queue);
    numaq_channel_free(channel);
}
