/* With NUMAQ_PLACEMENT_UNBOUND, a queue and a channel outlive a filter that kills for NUMA calls. */
#define _GNU_SOURCE
#include "check.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#define KILL_FOR(call) \
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS)

int main(void) {
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        KILL_FOR(SYS_mbind),
        KILL_FOR(SYS_move_pages),
        KILL_FOR(SYS_set_mempolicy),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {sizeof filter / sizeof *filter, filter};
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0);

    numaq_options options = {.size = sizeof options, .placement = NUMAQ_PLACEMENT_UNBOUND};
    numaq_queue *queue;
    numaq_channel *channel;
    OK(numaq_queue_new(&options, &queue));
    OK(numaq_channel_new(&options, SIZE_MAX, &channel));
    for (uint64_t index = 0; index < 200000; index++) {
        OK(numaq_push(queue, key_of(index), index));
        OK(numaq_send(channel, key_of(index), index, 0));
    }
    numaq_stats stats;
    OK(numaq_queue_stats(queue, &stats, sizeof stats));
    CHECK(stats.bytes_committed > 200000 * 16);
}
