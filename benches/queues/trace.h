/* The traffic of `bluelight simulate --capture`, and its verdict on each call: usable if less than 1% of the packets
 * sent after the settling time are lost or late. */
#pragma once

#include <arpa/inet.h>
#include <err.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The stored start of each frame, where its RTP source is, and what a frame costs on Ethernet beyond its length. */
enum { STORED = 62, SSRC = 50, OVERHEAD = 24, MAX_CALLS = 1024 };
#define SECOND INT64_C(1000000000)

struct packet {
    int64_t sent;
    /* How long it was queued, or -1 if it was lost. */
    int64_t delay;
    uint32_t call, length;
    uint8_t frame[STORED];
};

struct trace {
    struct packet *packets;
    size_t count;
    int64_t bits_per_second, settle, late;
};

/* From the arguments CAPTURE BITS_PER_SECOND SETTLE_MS LATE_MS. */
static struct trace trace_read(char **arguments)
{
    struct trace trace = {
        .bits_per_second = atoll(arguments[1]),
        .settle = atoll(arguments[2]) * 1000000,
        .late = atoll(arguments[3]) * 1000000,
    };
    struct { uint32_t seconds, nanos, stored, length; } record;
    uint32_t header[6];
    FILE *file = fopen(arguments[0], "rb");
    if (!file)
        err(1, "%s", arguments[0]);
    if (fread(header, sizeof header, 1, file) != 1 || header[0] != 0xA1B23C4D)
        errx(1, "%s is not a nanosecond pcap", arguments[0]);
    for (size_t room = 0; fread(&record, sizeof record, 1, file) == 1; trace.count++) {
        if (trace.count == room && !(trace.packets = realloc(trace.packets, (room = 2 * room + 1) * sizeof *trace.packets)))
            err(1, "no memory");
        struct packet *packet = &trace.packets[trace.count];
        *packet = (struct packet){.sent = record.seconds * SECOND + record.nanos, .delay = -1, .length = record.length};
        if (record.stored != STORED || record.length > 1514 || fread(packet->frame, STORED, 1, file) != 1)
            errx(1, "%s is not from bluelight simulate", arguments[0]);
        memcpy(&packet->call, packet->frame + SSRC, sizeof packet->call);
        if ((packet->call = ntohl(packet->call)) >= MAX_CALLS)
            errx(1, "more than %d calls", MAX_CALLS);
    }
    fclose(file);
    if (!trace.count || trace.bits_per_second <= 0 || trace.packets[trace.count - 1].sent <= trace.settle)
        errx(1, "no packets after the settling time, or no rate");
    return trace;
}

static int64_t time_on_link(const struct trace *trace, const struct packet *packet)
{
    return (packet->length + OVERHEAD) * 8 * SECOND / trace->bits_per_second;
}

/* Prints the usable calls, and the percentage of the time after settling for which the link was busy. */
static void trace_judge(const struct trace *trace)
{
    unsigned sent[MAX_CALLS] = {0}, missed[MAX_CALLS] = {0}, usable = 0;
    int64_t busy = 0, end = trace->packets[trace->count - 1].sent;
    for (const struct packet *packet = trace->packets; packet < trace->packets + trace->count; packet++) {
        int64_t left = packet->sent + packet->delay;
        if (packet->delay >= 0 && left >= trace->settle && left < end)
            busy += time_on_link(trace, packet);
        if (packet->sent >= trace->settle) {
            sent[packet->call]++;
            missed[packet->call] += packet->delay < 0 || packet->delay > trace->late;
        }
    }
    for (unsigned call = 0; call < MAX_CALLS; call++)
        usable += missed[call] * 100 < sent[call];
    printf("%u %.0f\n", usable, 100.0 * busy / (end - trace->settle));
}
