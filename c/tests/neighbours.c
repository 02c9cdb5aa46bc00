/* The library leaves the rest of a C program as it was: its maths, its threads' ends and its cancellations. */
#define _GNU_SOURCE
#include "check.h"

#include <errno.h>
#include <limits.h>
#include <math.h>
#include <stdatomic.h>
#include <sys/wait.h>
#include <unistd.h>

static numaq_channel *channel;
static numaq_queue *queue;

static void maths_is_the_c_librarys(void) {
    volatile double minus_one = -1, zero = 0;
    errno = 0;
    CHECK(isnan(sqrt(minus_one)) && errno == EDOM);
    errno = 0;
    CHECK(isnan(fmod(minus_one, zero)) && errno == EDOM);
}

static void make_both(void) {
    OK(numaq_queue_new(&(numaq_options){.size = sizeof(numaq_options), .threads = 2}, &queue));
    OK(numaq_channel_new(NULL, 1, &channel));
}

static atomic_int finished;

/* It makes the process's first call, grows a queue, and meets other threads at locks. */
static void *work_while_cancelled(void *unused) {
    CHECK(pthread_cancel(pthread_self()) == 0);
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_both);
    OK(numaq_pin_thread(0));
    uint64_t key, value;
    int fd;
    for (uint64_t index = 0; index < 300000; index++) OK(numaq_push(queue, key_of(index), index));
    while (numaq_pop(queue, &key, &value) == NUMAQ_OK) continue;
    numaq_channel *own;
    OK(numaq_channel_new(NULL, 1, &own));
    OK(numaq_channel_fd(own, &fd));
    OK(numaq_send(own, 1, 2, 0));
    OK(numaq_recv(own, &key, &value, 0));
    CHECK(numaq_recv(own, &key, &value, MILLISECOND) == NUMAQ_TIMEOUT);
    numaq_channel_free(own);
    finished++;
    pthread_testcancel();
    return unused;
}

static void a_cancellation_stays_pending(void) {
    pthread_t threads[6];
    for (int i = 0; i < 6; i++) threads[i] = start(work_while_cancelled, NULL);
    for (int i = 0; i < 6; i++) {
        void *result;
        CHECK(pthread_join(threads[i], &result) == 0 && result == PTHREAD_CANCELED);
    }
    CHECK(finished == 6);
}

static pthread_key_t last_key;
static atomic_int waits;

/* It asks to be run again, in each round of a thread's destructors. */
static void wait_for_an_item(void *again) {
    uint64_t key, value;
    waits++;
    OK(numaq_recv(channel, &key, &value, NUMAQ_FOREVER));
    OK(numaq_push(queue, key, value));
    OK(numaq_pop(queue, &key, &value));
    pthread_setspecific(last_key, again);
}

static void *end_with_waits(void *waits_first) {
    if (waits_first) wait_for_an_item(NULL);
    pthread_setspecific(last_key, &last_key);
    return NULL;
}

static void a_threads_last_destructors_can_wait(void) {
    CHECK(pthread_key_create(&last_key, wait_for_an_item) == 0);
    for (int first = 0; first < 2; first++) {
        waits = 0;
        pthread_t thread = start(end_with_waits, first ? &last_key : NULL);
        for (int item = 0; item < first + PTHREAD_DESTRUCTOR_ITERATIONS; item++) {
            while (waits <= item) usleep(100);
            usleep(2000);
            OK(numaq_send(channel, 1, 2, NUMAQ_FOREVER));
        }
        join(thread);
    }
}

static void a_forked_child_can_make_its_own(void) {
    int status;
    pid_t child = fork();
    if (child == 0) {
        uint64_t key, value;
        make_both();
        _exit(numaq_recv(channel, &key, &value, MILLISECOND) != NUMAQ_TIMEOUT);
    }
    CHECK(waitpid(child, &status, 0) == child && status == 0);
}

int main(void) {
    a_cancellation_stays_pending();
    maths_is_the_c_librarys();
    a_threads_last_destructors_can_wait();
    a_forked_child_can_make_its_own();
}
