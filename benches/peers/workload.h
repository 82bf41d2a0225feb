/* The benchmark's traffic, as fastpath/src/driver/generator makes it: 74-byte G.729 frames over IPv4, from flows
 * that take turns in a fixed random order. A tenth of the flows are ETS, and half are ECN-capable. */
#pragma once

#include <string.h>

#include <rte_byteorder.h>
#include <rte_malloc.h>
#include <rte_mbuf.h>
#include <rte_random.h>

enum { BURST = 64, FRAME_LENGTH = 74, HEADERS_LENGTH = 54, BUFFERS = 16383, BUFFER_CACHE = 512 };

/* Offsets in a frame. */
enum { AT_ETHERTYPE = 12, AT_VERSION = 14, AT_TOS = 15, AT_PROTOCOL = 23, AT_CHECKSUM = 24, AT_ENDS = 26 };

/* The first twelve bytes are as in the frame. Sixteen is a size that rte_hash has a vector comparison for. */
struct flow_key {
    rte_be32_t addresses[2];
    rte_be16_t ports[2];
    uint32_t padding;
};
enum { ENDS_LENGTH = 12 };

struct generator {
    struct rte_mempool *pool;
    uint32_t *order; /* every flow once, and then a burst's worth again, so that no burst wraps */
    uint32_t flows, next;
};

static inline struct flow_key key_of_flow(uint32_t flow)
{
    return (struct flow_key){
        .addresses = {rte_cpu_to_be_32(0x0a000000 + flow), rte_cpu_to_be_32(0x0b000000 + (flow >> 14))},
        .ports = {rte_cpu_to_be_16(flow * 2), rte_cpu_to_be_16(1024 + (flow & 0x3fff) * 2)},
    };
}

static inline bool is_ets(uint32_t flow)
{
    return flow % 10 == 0;
}

/* `order` has room for a burst more than the flows. */
static void shuffle_flows(uint32_t *order, uint32_t flows)
{
    rte_srand(1);
    for (uint32_t flow = 0; flow < flows; flow++) {
        uint32_t place = rte_rand_max(flow + 1);
        order[flow] = order[place];
        order[place] = flow;
    }
    for (uint32_t i = 0; i < BURST; i++)
        order[flows + i] = order[i];
}

static inline void write_frame(uint8_t *frame, uint32_t flow)
{
    static const uint8_t headers[HEADERS_LENGTH] = {
        [AT_ETHERTYPE] = 0x08, 0x00,
        [AT_VERSION] = 0x45, 0, 0, FRAME_LENGTH - 14, 0, 0, 0, 0, 64, 17, /* IPv4, as far as its checksum */
        [AT_ENDS + ENDS_LENGTH] = 0, FRAME_LENGTH - 34, 0x12, 0x34,       /* UDP's length and checksum */
        0x80,                                                             /* RTP, version 2 */
    };
    struct flow_key key = key_of_flow(flow);
    memcpy(frame, headers, sizeof headers);
    memcpy(frame + AT_ENDS, &key, ENDS_LENGTH);
    frame[AT_TOS] = flow & 2;
}

static inline struct generator generator_create(uint32_t flows)
{
    struct generator generator = {
        .pool = rte_pktmbuf_pool_create("frames", BUFFERS, BUFFER_CACHE, 0, RTE_MBUF_DEFAULT_BUF_SIZE, rte_socket_id()),
        .order = rte_calloc("order", flows + BURST, sizeof(uint32_t), RTE_CACHE_LINE_SIZE),
        .flows = flows,
    };
    if (!generator.pool || !generator.order)
        rte_exit(EXIT_FAILURE, "no memory for the generator\n");
    shuffle_flows(generator.order, flows);
    return generator;
}

static inline void generate(struct generator *generator, struct rte_mbuf *burst[BURST])
{
    const uint32_t *flows = generator->order + generator->next;
    if (unlikely(rte_pktmbuf_alloc_bulk(generator->pool, burst, BURST) != 0))
        rte_exit(EXIT_FAILURE, "the pipeline holds every buffer\n");
    for (unsigned i = 0; i < BURST; i++) {
        struct rte_mbuf *mbuf = burst[i];
        uint8_t *frame = rte_pktmbuf_mtod(mbuf, uint8_t *);
        mbuf->pkt_len = mbuf->data_len = FRAME_LENGTH;
        write_frame(frame, flows[i]);
    }
    generator->next = (generator->next + BURST) % generator->flows;
}
