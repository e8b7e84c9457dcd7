/* The two ends of the live benchmark.
 *
 *   load floor PORT FILE CPU BUFFER_BYTES
 *       The least that any feed handler must do: spins on a socket and stores a counter in shared memory.
 *   load send PORT FILE CPU PACKETS FIRST COUNT RATE LATENCIES
 *       Sends COUNT prepared datagrams from number FIRST on, at RATE a second (0: flat out), and watches FILE, which is
 *       the floor's or a gtpd segment. With LATENCIES other than "-", waits for each and writes the times there.
 *       Prints the nanoseconds until the last was visible, or "lost".
 *   load burst ...
 *       As `send`, for datagrams of one length. The kernel cuts each batch apart at the socket, which is far quicker.
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <fcntl.h>
#include <netinet/udp.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <time.h>

#include "gtpd.h"

#define BATCH 32
#define AHEAD_BYTES 4096
#define PATIENCE_NS 1000000000ull

static void need(int good, const char *what) {
    if (!good) {
        perror(what);
        exit(1);
    }
}

static uint64_t now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000000000ull + time.tv_nsec;
}

static void *map(const char *path, int writable) {
    struct stat status;
    int file = open(path, writable ? O_RDWR : O_RDONLY);
    need(file >= 0 && fstat(file, &status) == 0, path);
    void *memory = mmap(0, status.st_size, PROT_READ | (writable ? PROT_WRITE : 0), MAP_SHARED | MAP_POPULATE, file, 0);
    need(memory != MAP_FAILED, path);
    return memory;
}

static size_t length_of(const uint8_t *unit) { return unit[0] | unit[1] << 8; }

static uint32_t first_of(const uint8_t *unit) {
    uint32_t first;
    memcpy(&first, unit + 4, 4);
    return first;
}

/* The counter stops at the first datagram that is lost, as gtpd's does. */
static void be_floor(int udp, struct sockaddr_in *address, gtpd_header *shared, int buffer_bytes) {
    static uint8_t unit[65536];
    if (setsockopt(udp, SOL_SOCKET, SO_RCVBUFFORCE, &buffer_bytes, sizeof buffer_bytes))
        setsockopt(udp, SOL_SOCKET, SO_RCVBUF, &buffer_bytes, sizeof buffer_bytes);
    need(bind(udp, (struct sockaddr *)address, sizeof *address) == 0, "bind");
    uint64_t next = 1;
    for (gtpd_publish(&shared->next_seq, next);;)
        if (recv(udp, unit, sizeof unit, MSG_DONTWAIT) > 0 && first_of(unit) == next)
            gtpd_publish(&shared->next_seq, next += unit[2]);
}

/* Of gtpd, the event itself is read from the ring, as a trading program would read it. */
static int is_visible(const gtpd_header *shared, uint64_t seq) {
    if (shared->magic != GTPD_MAGIC) return gtpd_load(&shared->next_seq) > seq;
    const gtpd_event *ring = (const gtpd_event *)((const char *)shared + shared->events_offset);
    const gtpd_event *last = &ring[(gtpd_load(&shared->ring_head) - 1) & (shared->ring_slots - 1)];
    return last->seq == seq && last->kind < GTPD_GAP && !(last->flags & GTPD_IS_STALE);
}

static void await(const gtpd_header *shared, const uint8_t *unit) {
    uint64_t deadline = now() + PATIENCE_NS;
    for (unsigned spins = 1; !is_visible(shared, first_of(unit) + unit[2] - 1); spins++)
        if (spins % 65536 == 0 && now() > deadline) {
            puts("lost");
            exit(0);
        }
}

static void time_each(int udp, const gtpd_header *shared, uint8_t *unit, long count, double rate, const char *path) {
    uint32_t *latencies = calloc(count, sizeof *latencies);
    memset(latencies, 1, count * sizeof *latencies);
    uint64_t due = now();
    for (long i = 0; i < count; i++, unit += length_of(unit)) {
        for (size_t at = 0; at < length_of(unit); at += 64) __builtin_prefetch(unit + at);
        uint64_t sent;
        while ((sent = now()) < due) {}
        due = sent + 1e9 / rate;
        need(send(udp, unit, length_of(unit), 0) > 0, "send");
        await(shared, unit);
        latencies[i] = now() - sent;
    }
    FILE *file = fopen(path, "wb");
    need(file && fwrite(latencies, sizeof *latencies, count, file) && fclose(file) == 0, path);
}

static void flood(int udp, const gtpd_header *shared, uint8_t *unit, long count, double rate) {
    struct iovec vectors[BATCH];
    struct mmsghdr batch[BATCH] = {0};
    uint8_t *last = unit;
    uint64_t began = now();
    for (long sent = 0; sent < count;) {
        int size = 0;
        for (; size < BATCH && sent + size < count; size++, last = unit, unit += length_of(unit)) {
            for (size_t at = 0; at < length_of(unit); at += 64) __builtin_prefetch(unit + AHEAD_BYTES + at);
            vectors[size] = (struct iovec){unit, length_of(unit)};
            batch[size].msg_hdr = (struct msghdr){.msg_iov = &vectors[size], .msg_iovlen = 1};
        }
        while (rate && now() < began + sent * 1e9 / rate) {}
        need(sendmmsg(udp, batch, size, 0) == size, "sendmmsg");
        sent += size;
    }
    await(shared, last);
}

static void burst(int udp, const gtpd_header *shared, uint8_t *unit, long count, double rate) {
    int length = length_of(unit);
    need(setsockopt(udp, SOL_UDP, UDP_SEGMENT, &length, sizeof length) == 0, "UDP_SEGMENT");
    uint64_t began = now();
    for (long sent = 0; sent < count; sent += BATCH) {
        while (rate && now() < began + sent * 1e9 / rate) {}
        need(send(udp, unit + sent * length, (count - sent < BATCH ? count - sent : BATCH) * length, 0) > 0, "send");
    }
    await(shared, unit + (count - 1) * length);
}

int main(int argc, char **argv) {
    need(argc == 6 || argc == 10, "usage: see the top of load.c");
    cpu_set_t cpus;
    CPU_ZERO(&cpus);
    CPU_SET(atoi(argv[4]), &cpus);
    need(sched_setaffinity(0, sizeof cpus, &cpus) == 0, "sched_setaffinity");
    struct sockaddr_in address = {AF_INET, htons(atoi(argv[2])), {htonl(INADDR_LOOPBACK)}, {0}};
    int udp = socket(AF_INET, SOCK_DGRAM, 0);
    if (argc == 6) be_floor(udp, &address, map(argv[3], 1), atoi(argv[5]));

    need(connect(udp, (struct sockaddr *)&address, sizeof address) == 0, "connect");
    const gtpd_header *shared = map(argv[3], 0);
    uint8_t *unit = map(argv[5], 0);
    for (long skip = atol(argv[6]); skip; skip--) unit += length_of(unit);
    uint64_t began = now();
    if (strcmp(argv[9], "-"))
        time_each(udp, shared, unit, atol(argv[7]), atof(argv[8]), argv[9]);
    else
        (strcmp(argv[1], "burst") ? flood : burst)(udp, shared, unit, atol(argv[7]), atof(argv[8]));
    printf("%llu\n", (unsigned long long)(now() - began));
    return 0;
}
