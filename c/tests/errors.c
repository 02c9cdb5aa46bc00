/* Bad arguments get a status and a text, and cost no item. */
#include "check.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

/* Programs that are already built rely on these. */
#define AT(type, field, offset) _Static_assert(offsetof(type, field) == (offset), #field " has moved")
AT(numaq_options, size, 0);
AT(numaq_options, threads, sizeof(size_t));
AT(numaq_options, capacity, 2 * sizeof(size_t));
AT(numaq_options, preset, 3 * sizeof(size_t));
AT(numaq_options, prefault, 3 * sizeof(size_t) + 4);
AT(numaq_options, placement, 3 * sizeof(size_t) + 8);
AT(numaq_stats, len, 0);
AT(numaq_stats, pushed, 8);
AT(numaq_stats, popped, 16);
AT(numaq_stats, removed, 24);
AT(numaq_stats, refused, 32);
AT(numaq_stats, sender_sleeps, 40);
AT(numaq_stats, receiver_sleeps, 48);
AT(numaq_stats, active_slots, 56);
AT(numaq_stats, failed_locks, 64);
AT(numaq_stats, empty_probes, 72);
AT(numaq_stats, local_operations, 80);
AT(numaq_stats, remote_operations, 88);
AT(numaq_stats, bytes_reserved, 96);
AT(numaq_stats, bytes_committed, 104);
AT(numaq_stats, remote_items, 112);

#define NULL_IS_REFUSED(call, name) GIVES(call, NUMAQ_INVALID, "`" name "` must not be NULL")

static void null_objects(void) {
    uint64_t key, value;
    numaq_stats stats;
    numaq_handle *handle = (numaq_handle *)&stats;
    NULL_IS_REFUSED(numaq_queue_new(NULL, NULL), "queue");
    NULL_IS_REFUSED(numaq_handle_push(NULL, 1, 2), "handle");
    NULL_IS_REFUSED(numaq_push(NULL, 1, 2), "queue");
    NULL_IS_REFUSED(numaq_channel_new(NULL, 1, NULL), "channel");
    NULL_IS_REFUSED(numaq_pop(NULL, &key, &value), "queue");
    NULL_IS_REFUSED(numaq_send(NULL, 1, 2, 0), "channel");
    NULL_IS_REFUSED(numaq_handle_new(NULL, &handle), "queue");
    CHECK(handle == NULL);
    NULL_IS_REFUSED(numaq_recv(NULL, &key, &value, 0), "channel");
    NULL_IS_REFUSED(numaq_handle_pop(NULL, &key, &value), "handle");
    NULL_IS_REFUSED(numaq_channel_close(NULL), "channel");
    NULL_IS_REFUSED(numaq_queue_stats(NULL, &stats, sizeof stats), "queue");
    NULL_IS_REFUSED(numaq_channel_stats(NULL, &stats, sizeof stats), "channel");
    NULL_IS_REFUSED(numaq_domain_count(NULL), "count");
    int number;
    NULL_IS_REFUSED(numaq_peek(NULL, &key), "queue");
    NULL_IS_REFUSED(numaq_channel_fd(NULL, &number), "channel");
    NULL_IS_REFUSED(numaq_remove(NULL, 1, &value), "queue");
    NULL_IS_REFUSED(numaq_channel_peek(NULL, &key), "channel");
    NULL_IS_REFUSED(numaq_channel_remove(NULL, 1, &value), "channel");
    NULL_IS_REFUSED(numaq_send_to(NULL, 0, 1, 2, 0), "channel");
    NULL_IS_REFUSED(numaq_force_send(NULL, 1, 2, &number, &key, &value), "channel");
    numaq_queue_free(NULL);
    numaq_handle_free(NULL);
    numaq_channel_free(NULL);
}

static void a_queue_keeps_its_item(void) {
    numaq_queue *queue;
    numaq_handle *handle;
    uint64_t key = 0, value = 0;
    OK(numaq_queue_new(NULL, &queue));
    OK(numaq_handle_new(queue, &handle));
    GIVES(numaq_pop(queue, &key, &value), NUMAQ_EMPTY, "empty");
    OK(numaq_push(queue, 1, 2));
    NULL_IS_REFUSED(numaq_pop(queue, NULL, &value), "key");
    NULL_IS_REFUSED(numaq_pop(queue, &key, NULL), "value");
    NULL_IS_REFUSED(numaq_handle_pop(handle, NULL, &value), "key");
    NULL_IS_REFUSED(numaq_handle_pop(handle, &key, NULL), "value");
    NULL_IS_REFUSED(numaq_handle_new(queue, NULL), "handle");
    NULL_IS_REFUSED(numaq_remove(queue, 1, NULL), "value");
    NULL_IS_REFUSED(numaq_queue_stats(queue, NULL, sizeof(numaq_stats)), "stats");
    CHECK(key == 0 && value == 0);
    OK(numaq_handle_pop(handle, &key, &value));
    GIVES(numaq_handle_pop(handle, &key, &value), NUMAQ_EMPTY, "empty");
    CHECK(key == 1 && value == 2);
    numaq_handle_free(handle);
    numaq_queue_free(queue);
}

static void a_channel_keeps_its_item(void) {
    numaq_channel *channel;
    uint64_t key = 0, value = 0;
    OK(numaq_channel_new(NULL, 1, &channel));
    GIVES(numaq_recv(channel, &key, &value, 0), NUMAQ_TIMEOUT, "for an item");
    OK(numaq_send(channel, 1, 2, 0));
    GIVES(numaq_send(channel, 0, 3, 0), NUMAQ_TIMEOUT, "for room");
    NULL_IS_REFUSED(numaq_recv(channel, NULL, &value, 0), "key");
    NULL_IS_REFUSED(numaq_recv(channel, &key, NULL, 0), "value");
    NULL_IS_REFUSED(numaq_channel_stats(channel, NULL, sizeof(numaq_stats)), "stats");
    NULL_IS_REFUSED(numaq_force_send(channel, 0, 3, &(int){0}, &key, NULL), "shed_value");
    NULL_IS_REFUSED(numaq_channel_remove(channel, 1, NULL), "value");
    GIVES(numaq_send_to(channel, SIZE_MAX, 0, 3, 0), NUMAQ_INVALID, "`domain`");
    OK(numaq_channel_close(channel));
    OK(numaq_channel_close(channel));
    GIVES(numaq_force_send(channel, 0, 3, &(int){0}, &key, &value), NUMAQ_CLOSED, "closed");
    GIVES(numaq_send(channel, 0, 4, NUMAQ_FOREVER), NUMAQ_CLOSED, "closed");
    CHECK(key == 0 && value == 0);
    OK(numaq_recv(channel, &key, &value, 0));
    GIVES(numaq_recv(channel, &key, &value, 0), NUMAQ_CLOSED, "closed and empty");
    CHECK(key == 1 && value == 2);
    numaq_channel_free(channel);
}

static void is_refused(const numaq_options *options, const char *words) {
    numaq_queue *queue = (numaq_queue *)&words;
    numaq_channel *channel = (numaq_channel *)&words;
    GIVES(numaq_queue_new(options, &queue), NUMAQ_INVALID, words);
    GIVES(numaq_channel_new(options, 1, &channel), NUMAQ_INVALID, words);
    CHECK(queue == NULL && channel == NULL);
}

static void bad_options(void) {
    const size_t size = sizeof(numaq_options);
    is_refused(&(numaq_options){.size = 0}, "sizeof(numaq_options)");
    is_refused(&(numaq_options){.size = size, .preset = PRESETS}, "`preset`");
    is_refused(&(numaq_options){.size = sizeof(size_t)}, "sizeof(numaq_options)");
    is_refused(&(numaq_options){.size = size, .threads = SIZE_MAX}, "`threads`");
    is_refused(&(numaq_options){.size = SIZE_MAX}, "sizeof(numaq_options)");
    is_refused(&(numaq_options){.size = size, .preset = UINT32_MAX}, "`preset`");
    is_refused(&(numaq_options){.size = size, .capacity = SIZE_MAX}, "`capacity`");
    is_refused(&(numaq_options){.size = size, .placement = 2}, "`placement`");
    numaq_channel *channel;
    GIVES(numaq_channel_new(NULL, 0, &channel), NUMAQ_INVALID, "`bound`");
}

/* A program that was built against a later release has longer structs. */
static void structs_can_grow(void) {
    struct {
        numaq_options known;
        uint64_t later;
    } options = {{.size = sizeof options, .preset = NUMAQ_PRESET_PAPER, .threads = 64}, 1};
    is_refused(&options.known, "does not know");
    options.later = 0;
    numaq_queue *queue;
    OK(numaq_queue_new(&options.known, &queue));

    struct {
        numaq_stats known;
        uint64_t later;
    } stats = {.later = 1};
    OK(numaq_queue_stats(queue, &stats.known, sizeof stats.known));
    CHECK(stats.known.active_slots == 128 && stats.later == 1);
    OK(numaq_queue_stats(queue, &stats.known, sizeof stats));
    CHECK(stats.known.active_slots == 128 && stats.later == 0);
    GIVES(numaq_queue_stats(queue, &stats.known, sizeof &stats), NUMAQ_INVALID, "sizeof(numaq_stats)");
    CHECK(numaq_queue_stats(queue, &stats.known, SIZE_MAX) == NUMAQ_INVALID);
    numaq_queue_free(queue);
}

/* The first release's options ended before `placement`. */
static void earlier_options_are_read_no_further_than_their_size(void) {
    numaq_queue *queue;
    OK(numaq_queue_new(&(numaq_options){.size = offsetof(numaq_options, placement), .placement = 2}, &queue));
    numaq_queue_free(queue);
}

/* The filter holds for this thread only. */
static void *pin_where_it_is_forbidden(void *unused) {
    CHECK(*numaq_last_error() == '\0');
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_sched_getaffinity, 1, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_sched_setaffinity, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {sizeof filter / sizeof *filter, filter};
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0);
    GIVES(numaq_pin_thread(0), NUMAQ_SYSTEM, "seccomp");
    return unused;
}

static void pinning_fails_and_each_thread_has_its_own_text(void) {
    size_t domains;
    OK(numaq_domain_count(&domains));
    CHECK(numaq_pin_thread(SIZE_MAX) == NUMAQ_INVALID);
    GIVES(numaq_pin_thread(domains), NUMAQ_INVALID, "`domain`");
    join(start(pin_where_it_is_forbidden, NULL));
    OK(numaq_domain_count(&domains));
    CHECK(strstr(numaq_last_error(), "`domain`"));
}

int main(void) {
    null_objects();
    a_queue_keeps_its_item();
    a_channel_keeps_its_item();
    bad_options();
    structs_can_grow();
    earlier_options_are_read_no_further_than_their_size();
    pinning_fails_and_each_thread_has_its_own_text();
}
