/* The plug-in of host.c. It sleeps in a channel, and a relaxed one also leaves state in the thread. */
#include <numaq.h>

int use(int round) {
    numaq_options options = {.size = sizeof options, .preset = round % 2 ? NUMAQ_PRESET_BALANCED : NUMAQ_PRESET_EXACT};
    numaq_channel *channel;
    uint64_t key, value;
    if (numaq_channel_new(&options, 4, &channel) != NUMAQ_OK) return 1;
    int failed = numaq_send(channel, 1, 2, 0) != NUMAQ_OK || numaq_recv(channel, &key, &value, 0) != NUMAQ_OK ||
                 numaq_recv(channel, &key, &value, 1000000) != NUMAQ_TIMEOUT;
    numaq_channel_free(channel);
    return failed;
}
