/* A refusal of memory gets a status, and costs no item. It needs AddressSanitizer. */
#define _GNU_SOURCE
#include "check.h"

#include <errno.h>
#include <sys/resource.h>

enum { UNLIMITED = -1 };

/* How many more allocations this thread is granted. */
static _Thread_local int granted = UNLIMITED;

/* These stand in front of the sanitizer's allocator, and run before it is ready. */
#define EARLY __attribute__((no_sanitize("address", "undefined")))
void *__interceptor_malloc(size_t size);
void *__interceptor_calloc(size_t count, size_t size);
void *__interceptor_realloc(void *block, size_t size);
int __interceptor_posix_memalign(void **block, size_t alignment, size_t size);

EARLY static int grant(void) { return granted == UNLIMITED || (granted > 0 && granted--); }
EARLY void *malloc(size_t size) { return grant() ? __interceptor_malloc(size) : NULL; }
EARLY void *calloc(size_t count, size_t size) {
    return grant() ? __interceptor_calloc(count, size) : NULL;
}
EARLY void *realloc(void *block, size_t size) {
    return grant() ? __interceptor_realloc(block, size) : NULL;
}
EARLY int posix_memalign(void **block, size_t alignment, size_t size) {
    return grant() ? __interceptor_posix_memalign(block, alignment, size) : ENOMEM;
}

/* Refuses the call's n-th allocation and all later ones, for every n until it succeeds. */
#define REFUSE_EACH(call, object)                                                              \
    for (int n = 0;; n++) {                                                                    \
        granted = n;                                                                           \
        numaq_status status = call;                                                            \
        granted = UNLIMITED;                                                                   \
        if (status == NUMAQ_OK && n > 0) break;                                                \
        GIVES(status, NUMAQ_NO_MEMORY, "memory");                                              \
        CHECK(object == NULL);                                                                 \
    }

static numaq_queue *queue;
static numaq_handle *handle;
static numaq_channel *channel;

static void the_machine_is_not_read_without_memory(void) {
    size_t domains;
    granted = 0;
    GIVES(numaq_domain_count(&domains), NUMAQ_NO_MEMORY, "memory");
    granted = UNLIMITED;
    OK(numaq_domain_count(&domains));
    granted = 0;
    GIVES(numaq_pin_thread(0), NUMAQ_NO_MEMORY, "memory");
    granted = UNLIMITED;
}

static void make_all(const numaq_options *options) {
    REFUSE_EACH(numaq_queue_new(options, &queue), queue);
    REFUSE_EACH(numaq_handle_new(queue, &handle), handle);
    REFUSE_EACH(numaq_channel_new(options, SIZE_MAX, &channel), channel);
}

static void free_all(void) {
    granted = 0;
    numaq_handle_free(handle);
    numaq_queue_free(queue);
    numaq_channel_free(channel);
    granted = UNLIMITED;
}

enum way { QUEUE, HANDLE, CHANNEL, WAYS };

static numaq_status add(enum way way, uint64_t index) {
    return way == QUEUE    ? numaq_push(queue, key_of(index), index)
           : way == HANDLE ? numaq_handle_push(handle, key_of(index), index)
                           : numaq_send(channel, key_of(index), index, NUMAQ_FOREVER);
}

static numaq_status take(enum way way, uint64_t *key, uint64_t *value) {
    return way == QUEUE    ? numaq_pop(queue, key, value)
           : way == HANDLE ? numaq_handle_pop(handle, key, value)
                           : numaq_recv(channel, key, value, 0);
}

enum { FIRST_ITEMS = 1000, MOST_ITEMS = 1 << 20 };

/* Adds items while the system maps nothing more, and this thread's heap is exhausted too. */
static void a_refused_item_stays_out_and_the_rest_stay_in(enum way way) {
    static unsigned char arrivals[MOST_ITEMS];
    memset(arrivals, 0, sizeof arrivals);
    uint64_t added = 0, key, value;
    while (added < FIRST_ITEMS) OK(add(way, added++));

    struct rlimit before;
    CHECK(getrlimit(RLIMIT_AS, &before) == 0);
    CHECK(setrlimit(RLIMIT_AS, &(struct rlimit){0, before.rlim_max}) == 0);
    granted = 0;
    numaq_status status;
    while ((status = add(way, added)) == NUMAQ_OK) CHECK(++added < MOST_ITEMS);
    GIVES(status, NUMAQ_NO_MEMORY, "memory");
    while ((status = take(way, &key, &value)) == NUMAQ_OK) {
        CHECK(value < added && key == key_of(value));
        arrivals[value]++;
    }
    granted = UNLIMITED;
    CHECK(setrlimit(RLIMIT_AS, &before) == 0);

    CHECK(status == (way == CHANNEL ? NUMAQ_TIMEOUT : NUMAQ_EMPTY));
    for (uint64_t index = 0; index < added; index++) CHECK(arrivals[index] == 1);
    OK(add(way, added));
    OK(take(way, &key, &value));
    CHECK(value == added);
}

static void a_capacity_that_no_machine_has(void) {
    numaq_options options = {.size = sizeof options, .capacity = SIZE_MAX >> 10};
    GIVES(numaq_queue_new(&options, &queue), NUMAQ_NO_MEMORY, "`capacity`");
    GIVES(numaq_channel_new(&options, 1, &channel), NUMAQ_NO_MEMORY, "`capacity`");
    /* Now the heap runs out too, at each step on the way to that text. */
    for (int n = 0; n < 20; n++) {
        granted = n;
        CHECK(numaq_queue_new(&options, &queue) == NUMAQ_NO_MEMORY);
        granted = UNLIMITED;
    }
}

static void *wait_without_memory(void *unused) {
    uint64_t key, value;
    granted = 0;
    GIVES(numaq_send(channel, 3, 4, MILLISECOND), NUMAQ_TIMEOUT, "for room");
    GIVES(numaq_send_to(channel, 0, 3, 4, 0), NUMAQ_NO_MEMORY, "memory");
    OK(numaq_recv(channel, &key, &value, NUMAQ_FOREVER));
    CHECK(key == 1 && value == 2);
    GIVES(numaq_recv(channel, &key, &value, MILLISECOND), NUMAQ_TIMEOUT, "for an item");
    granted = UNLIMITED;
    return unused;
}

static void a_wait_needs_no_memory(void) {
    OK(numaq_channel_new(NULL, 1, &channel));
    OK(numaq_send(channel, 1, 2, 0));
    join(start(wait_without_memory, NULL));
    numaq_channel_free(channel);
}

int main(void) {
    the_machine_is_not_read_without_memory();
    for (uint32_t preset = 0; preset < PRESETS; preset++) {
        for (size_t capacity = 0; capacity <= 10000; capacity += 10000) {
            numaq_options options = {.size = sizeof options, .preset = preset, .threads = 2,
                                     .capacity = capacity, .prefault = 1};
            for (enum way way = 0; way < WAYS; way++) {
                make_all(&options);
                a_refused_item_stays_out_and_the_rest_stay_in(way);
                free_all();
            }
        }
    }
    a_capacity_that_no_machine_has();
    a_wait_needs_no_memory();
}
