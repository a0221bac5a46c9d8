/* A lock-free queue of fixed-size slots, for one writing thread and one reading thread.
 *
 * The writer always owns one slot, its draft, so it has somewhere to write even when the queue
 * is full. Neither side ever waits.
 */
#ifndef BCSM_RING_H
#define BCSM_RING_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>

typedef struct {
    char *memory;
    size_t slots, slot_size;
    atomic_size_t draft, oldest; /* slot numbers; the queue is empty when they are equal */
} bcsm_ring;

static inline void *bcsm_ring_draft(bcsm_ring *ring) {
    return ring->memory + atomic_load_explicit(&ring->draft, memory_order_relaxed) * ring->slot_size;
}

/* Hand the draft to the reader. If the queue is full, keep it and return false. */
static inline bool bcsm_ring_publish(bcsm_ring *ring) {
    const size_t next = (atomic_load_explicit(&ring->draft, memory_order_relaxed) + 1) % ring->slots;
    if (next == atomic_load_explicit(&ring->oldest, memory_order_acquire)) return false;
    atomic_store_explicit(&ring->draft, next, memory_order_release);
    return true;
}

/* The oldest published slot, or NULL. It stays the reader's until bcsm_ring_release. */
static inline void *bcsm_ring_oldest(bcsm_ring *ring) {
    const size_t oldest = atomic_load_explicit(&ring->oldest, memory_order_relaxed);
    if (oldest == atomic_load_explicit(&ring->draft, memory_order_acquire)) return NULL;
    return ring->memory + oldest * ring->slot_size;
}

static inline void bcsm_ring_release(bcsm_ring *ring) {
    const size_t oldest = atomic_load_explicit(&ring->oldest, memory_order_relaxed);
    atomic_store_explicit(&ring->oldest, (oldest + 1) % ring->slots, memory_order_release);
}

#endif
