/* The outside of a forwarder: sends the benchmark's traffic into one memif and counts what returns on another.
 *
 *   sender SOCKET FLOWS SECONDS MPPS...
 *
 * It prints one JSON object for each rate. As on a wire, a packet that finds the forwarder's ring full is lost.
 * The flows are numbered from 1, since flow 0 has the port 0.
 */
#define _GNU_SOURCE
#include <stdbool.h>
#include <stdlib.h>
#include <time.h>

#include "memif.h"
#include "workload.h"

enum { MICROSECONDS = 100000, AT_STAMP = HEADERS_LENGTH };

struct counters {
    uint64_t offered, returned, ets_offered, ets_returned;
    uint32_t ets_delays[MICROSECONDS]; /* the last one counts all that are longer */
};

struct wire {
    struct memif *outward, *back;
    uint32_t *order, flows, next;
    uint16_t collected;
};

static uint64_t nanoseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * UINT64_C(1000000000) + now.tv_nsec;
}

static void send_burst(struct wire *wire, struct counters *counters, uint64_t now)
{
    struct ring *ring = &wire->outward->rings[TO_SERVER];
    uint16_t head = atomic_load_explicit(&ring->head, memory_order_relaxed);
    const unsigned room = RING - (uint16_t)(head - atomic_load_explicit(&ring->tail, memory_order_acquire));
    for (unsigned i = 0; i < BURST; i++) {
        const uint32_t flow = wire->order[wire->next + i] + 1;
        counters->ets_offered += is_ets(flow);
        if (i < room) {
            uint8_t *frame = wire->outward->buffers[TO_SERVER][head++ % RING];
            write_frame(frame, flow);
            memcpy(frame + AT_STAMP, &now, sizeof now);
        }
    }
    atomic_store_explicit(&ring->head, head, memory_order_release);
    wire->next = (wire->next + BURST) % wire->flows;
    counters->offered += BURST;
}

static void collect(struct wire *wire, struct counters *counters)
{
    struct ring *ring = &wire->back->rings[FROM_SERVER];
    const uint16_t tail = atomic_load_explicit(&ring->tail, memory_order_acquire);
    if (wire->collected == tail)
        return;
    for (const uint64_t now = nanoseconds(); wire->collected != tail; wire->collected++, counters->returned++) {
        const uint8_t *frame = wire->back->buffers[FROM_SERVER][wire->collected % RING];
        const bool ets = is_ets(frame[AT_ENDS + 1] << 16 | frame[AT_ENDS + 2] << 8 | frame[AT_ENDS + 3]);
        uint64_t sent_at;
        memcpy(&sent_at, frame + AT_STAMP, sizeof sent_at);
        counters->ets_delays[RTE_MIN((now - sent_at) / 1000, MICROSECONDS - 1u)] += ets;
        counters->ets_returned += ets;
        ring->descriptors[wire->collected % RING].length = BUFFER;
    }
    atomic_store_explicit(&ring->head, tail + RING, memory_order_release);
}

static unsigned percentile(const struct counters *counters, double part)
{
    uint64_t seen = 0;
    unsigned micros = 0;
    while (micros < MICROSECONDS - 1 && (seen += counters->ets_delays[micros]) < part * counters->ets_returned)
        micros++;
    return micros;
}

static void offer(struct wire *wire, struct counters *counters, double mpps, double seconds)
{
    const uint64_t start = nanoseconds(), end = start + seconds * 1e9, gap = BURST * 1e3 / mpps, linger = 50000000;
    memset(counters, 0, sizeof *counters);
    for (uint64_t now = start, due = start; now < end + linger; now = nanoseconds()) {
        if (due <= now && now < end) {
            send_burst(wire, counters, now);
            /* Time that this core has lost is not made up for: that would be a burst of our own making. */
            due = RTE_MAX(due, now - gap) + gap;
        }
        collect(wire, counters);
    }
}

int main(int argc, char **argv)
{
    if (argc < 5 || atoi(argv[2]) < BURST || atof(argv[3]) <= 0)
        errx(2, "usage: sender SOCKET FLOWS SECONDS MPPS...");
    struct wire wire = {.outward = memif_connect(argv[1], 0), .back = memif_connect(argv[1], 1), .flows = atoi(argv[2])};
    wire.order = calloc(wire.flows + BURST, sizeof *wire.order);
    shuffle_flows(wire.order, wire.flows);
    for (unsigned slot = 0; slot < RING; slot++)
        wire.outward->rings[TO_SERVER].descriptors[slot].length = FRAME_LENGTH;

    static struct counters counters;
    const double seconds = atof(argv[3]);
    offer(&wire, &counters, 1, 0.2);
    for (int rate = 4; rate < argc; rate++) {
        offer(&wire, &counters, atof(argv[rate]), seconds);
        printf("{\"offered_mpps\": %.3f, \"returned_mpps\": %.3f, \"ets_loss\": %.6f, \"ets_delay_us\": [%u, %u, %u]}\n",
               counters.offered / seconds / 1e6, counters.returned / seconds / 1e6,
               1 - (double)counters.ets_returned / counters.ets_offered,
               percentile(&counters, 0.5), percentile(&counters, 0.99), percentile(&counters, 0.999));
    }
    return 0;
}
