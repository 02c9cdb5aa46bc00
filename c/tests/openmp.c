/* Run with OMP_PROC_BIND, which pins the main thread before the library is loaded. */
#include "check.h"

#include <omp.h>

int main(void) {
    numaq_queue *queue;
    OK(numaq_queue_new(NULL, &queue));
    int threads = 0;
#pragma omp parallel num_threads(2) reduction(+ : threads)
    {
        threads++;
        for (uint64_t key = 0; key < 1000; key++) OK(numaq_push(queue, key, 0));
    }
    numaq_stats stats;
    OK(numaq_queue_stats(queue, &stats, sizeof stats));
    CHECK(omp_get_num_places() < 2 || stats.active_slots >= (size_t)threads);
    numaq_queue_free(queue);
}
