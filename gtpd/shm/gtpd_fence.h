/* Every fence and atomic access in gtpd. The builtins give the right instructions on x86-64 and AArch64. */
#ifndef GTPD_FENCE_H
#define GTPD_FENCE_H

#include <stdint.h>

/* Later reads stay after this one. */
static inline uint64_t gtpd_load(const uint64_t *word) { return __atomic_load_n(word, __ATOMIC_ACQUIRE); }

/* Reads a link exactly once, so that the index that was checked is the index that is followed. */
static inline uint32_t gtpd_link(const uint32_t *link) { return __atomic_load_n(link, __ATOMIC_RELAXED); }

/* Earlier reads stay before this one: how a reader checks, after a copy, that the writer has not come round. */
static inline uint64_t gtpd_reload(const uint64_t *word) {
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
    return __atomic_load_n(word, __ATOMIC_ACQUIRE);
}

/* Earlier writes become visible before this one, and later writes after it. */
static inline void gtpd_publish(uint64_t *word, uint64_t value) {
    __atomic_store_n(word, value, __ATOMIC_RELEASE);
    __atomic_thread_fence(__ATOMIC_RELEASE);
}

/* A seqlock's version is odd while its one writer is at work. */
static inline void gtpd_write_begin(uint32_t *version) {
    __atomic_store_n(version, *version + 1, __ATOMIC_RELAXED);
    __atomic_thread_fence(__ATOMIC_RELEASE);
}

static inline void gtpd_write_end(uint32_t *version) { __atomic_store_n(version, *version + 1, __ATOMIC_RELEASE); }

static inline uint32_t gtpd_read_begin(const uint32_t *version) { return __atomic_load_n(version, __ATOMIC_ACQUIRE); }

/* True if what was read since gtpd_read_begin returned `seen` is whole. */
static inline int gtpd_read_end(const uint32_t *version, uint32_t seen) {
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
    return !(seen & 1) && __atomic_load_n(version, __ATOMIC_RELAXED) == seen;
}

static inline void gtpd_pause(void) {
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("yield");
#endif
}

#endif
