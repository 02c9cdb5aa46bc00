/* Peeking, removing, shedding, and sending to a domain. */
#include "check.h"

enum { ITEMS = 3000 };

static void a_queue_gives_up_any_key(uint32_t preset) {
    numaq_queue *queue;
    uint64_t key, value;
    OK(numaq_queue_new(&(numaq_options){.size = sizeof(numaq_options), .preset = preset}, &queue));
    GIVES(numaq_peek(queue, &key), NUMAQ_EMPTY, "empty");
    for (uint64_t index = 0; index < ITEMS; index++) OK(numaq_push(queue, index * 7 % ITEMS, index * 7 % ITEMS + 1));
    for (uint64_t wanted = 0; wanted < ITEMS; wanted++) {
        OK(numaq_peek(queue, &key));
        OK(numaq_remove(queue, wanted, &value));
        CHECK(key == wanted && value == wanted + 1);
        GIVES(numaq_remove(queue, wanted, &value), NUMAQ_EMPTY, "key");
    }
    numaq_queue_free(queue);
}

static void a_full_channel_sheds_its_worst(void) {
    numaq_channel *channel;
    uint64_t key = 0, value = 0;
    int has_shed = -1;
    OK(numaq_channel_new(NULL, 2, &channel));
    OK(numaq_send(channel, 5, 50, 0));
    OK(numaq_force_send(channel, 3, 30, &has_shed, &key, &value));
    CHECK(has_shed == 0 && key == 0);
    OK(numaq_force_send(channel, 1, 10, &has_shed, &key, &value));
    CHECK(has_shed == 1 && key == 5 && value == 50);
    OK(numaq_force_send(channel, 9, 90, &has_shed, &key, &value));
    CHECK(has_shed == 1 && key == 9 && value == 90);
    OK(numaq_channel_peek(channel, &key));
    OK(numaq_channel_remove(channel, 3, &value));
    CHECK(key == 1 && value == 30);
    OK(numaq_send(channel, 7, 70, 0));
    numaq_channel_free(channel);
}

static void an_item_for_any_domain_arrives(void) {
    numaq_channel *channel;
    uint64_t key, value;
    size_t domains;
    OK(numaq_domain_count(&domains));
    OK(numaq_channel_new(NULL, 1, &channel));
    for (size_t domain = 0; domain < domains; domain++) {
        OK(numaq_send_to(channel, domain, 1, domain, 0));
        GIVES(numaq_send_to(channel, domain, 1, domain, 0), NUMAQ_TIMEOUT, "room");
        OK(numaq_recv(channel, &key, &value, NUMAQ_FOREVER));
        CHECK(value == domain);
    }
    GIVES(numaq_send_to(channel, domains, 1, 2, 0), NUMAQ_INVALID, "`domain`");
    numaq_channel_free(channel);
}

int main(void) {
    for (uint32_t preset = 0; preset < PRESETS; preset++) a_queue_gives_up_any_key(preset);
    a_full_channel_sheds_its_worst();
    an_item_for_any_domain_arrives();
}
