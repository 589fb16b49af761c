// Checked reads of hot_cache.bin. The file may be damaged or changing, so every
// index is bounded, every record is copied before its checksum is compared,
// and every chain is cut short. A false return means "do not trust the file".
#ifndef VR_READER_H
#define VR_READER_H

#include <stdbool.h>
#include <stddef.h>
#include <string.h>

#include "format.h"

// A mapped file. The shape is a private copy that vr_hot_attach has checked.
struct vr_hot {
    const uint8_t *base;
    uint32_t capacity;
    uint64_t heap_size;
};

static inline uint64_t vr_mix(uint64_t a, uint64_t b) {
    __uint128_t wide = (__uint128_t)(a ^ 0x9e3779b97f4a7c15ULL) * (b ^ 0xd1b54a32d192ed03ULL);
    return (uint64_t)wide ^ (uint64_t)(wide >> 64);
}

// The checksum of a record that starts with one. It covers the slot too.
static inline uint64_t vr_record_sum(const void *record, size_t size, uint64_t slot) {
    const uint8_t *bytes = record;
    uint64_t sum = 0, pair[2] = {slot, 0};
#pragma GCC unroll 16
    for (size_t at = 0; at < size; at += sizeof pair) {
        pair[1] = 0;
        if (at > 0) {
            memcpy(&pair[0], bytes + at, sizeof *pair);
        }
        if (at + sizeof *pair < size) {
            memcpy(&pair[1], bytes + at + sizeof *pair, sizeof *pair);
        }
        sum += vr_mix(pair[0] + at, pair[1]);
    }
    return sum;
}

static inline uint64_t vr_load(const char *at, size_t size) {
    uint64_t word = 0;
    memcpy(&word, at, size);
    return word;
}

// The last word overlaps the one before it, which spares a loop over bytes.
static inline uint64_t vr_wide_hash(uint64_t seed, const char *text, size_t length) {
    uint64_t hash = seed ^ (uint64_t)length << 40;
    if (length >= 8) {
        for (size_t at = 0; at + 8 < length; at += 8) {
            hash = vr_mix(hash, vr_load(text + at, 8));
        }
        return vr_mix(hash, vr_load(text + length - 8, 8));
    }
    if (length >= 4) {
        return vr_mix(hash, vr_load(text, 4) << 32 | vr_load(text + length - 4, 4));
    }
    if (length == 0) {
        return hash;
    }
    return vr_mix(hash, vr_load(text, 1) << 16 | vr_load(text + length / 2, 1) << 8 |
                            vr_load(text + length - 1, 1));
}

static inline uint32_t vr_text_hash(uint32_t seed, const char *text, size_t length) {
    return (uint32_t)vr_wide_hash(seed, text, length);
}

// Buckets are numbered through both tables, names first.
static inline uint32_t vr_name_bucket(uint32_t capacity, uint32_t hash) {
    return hash & (capacity - 1);
}
static inline uint32_t vr_shadow_bucket(uint32_t capacity, uint64_t ino) {
    return capacity + ((uint32_t)vr_mix(ino, 0) & (capacity - 1));
}
static inline uint32_t vr_bucket_sum(uint32_t bucket, uint32_t first) {
    return (uint32_t)vr_mix(bucket, first) | 1;
}

static inline size_t vr_inodes_at(size_t capacity) {
    return VR_HOT_HEADER_SIZE + 2 * capacity * sizeof(struct vr_bucket);
}
static inline size_t vr_dentries_at(size_t capacity) {
    return vr_inodes_at(capacity) + capacity * sizeof(struct vr_inode);
}
static inline size_t vr_heap_at(size_t capacity) {
    return vr_dentries_at(capacity) + capacity * sizeof(struct vr_dentry);
}

static inline bool vr_hot_attach(struct vr_hot *hot, const void *base, size_t size) {
    struct vr_hot_shape shape;
    if (size < VR_HOT_HEADER_SIZE) {
        return false;
    }
    memcpy(&shape, base, sizeof shape);
    *hot = (struct vr_hot){base, shape.capacity, shape.heap_size};
    return shape.sum == vr_record_sum(&shape, sizeof shape, 0) && shape.magic == VR_HOT_MAGIC &&
           shape.version == VR_HOT_VERSION && shape.capacity > VR_ROOT_BOUND &&
           shape.capacity <= VR_HOT_MAX_CAPACITY && shape.heap_size <= UINT32_MAX &&
           size == vr_heap_at(shape.capacity) + shape.heap_size;
}

static inline const struct vr_hot_header *vr_hot_header(const struct vr_hot *hot) {
    return (const void *)hot->base;
}

static inline bool vr_hot_retired(const struct vr_hot *hot) {
    return __atomic_load_n(&vr_hot_header(hot)->retired, __ATOMIC_ACQUIRE) != 0;
}

static inline uint64_t vr_hot_sequence(const struct vr_hot *hot) {
    return __atomic_load_n(&vr_hot_header(hot)->sequence, __ATOMIC_ACQUIRE);
}

// Whether all that was read since vr_hot_sequence returned `sequence` holds.
static inline bool vr_hot_unchanged(const struct vr_hot *hot, uint64_t sequence) {
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
    return sequence % 2 == 0 && vr_hot_sequence(hot) == sequence && !vr_hot_retired(hot);
}

__attribute__((always_inline)) static inline bool
vr_read_record(const struct vr_hot *hot, size_t table, uint32_t slot, void *out, size_t size) {
    uint64_t sum;
    if (slot == 0 || slot >= hot->capacity) {
        return false;
    }
    memcpy(out, hot->base + table + slot * size, size);
    __asm__ volatile("" ::: "memory"); // use the copy from here on, never the mapping
    memcpy(&sum, out, sizeof sum);
    return sum == vr_record_sum(out, size, slot);
}

static inline bool vr_read_inode(const struct vr_hot *hot, uint32_t slot, struct vr_inode *out) {
    return vr_read_record(hot, vr_inodes_at(hot->capacity), slot, out, sizeof *out);
}

static inline bool vr_read_dentry(const struct vr_hot *hot, uint32_t slot, struct vr_dentry *out) {
    return vr_read_record(hot, vr_dentries_at(hot->capacity), slot, out, sizeof *out);
}

static inline bool vr_read_bucket(const struct vr_hot *hot, uint32_t bucket, uint32_t *first) {
    const volatile struct vr_bucket *table = (const void *)(hot->base + VR_HOT_HEADER_SIZE);
    *first = table[bucket].first;
    return table[bucket].sum == vr_bucket_sum(bucket, *first);
}

static inline const char *vr_text_at(const struct vr_hot *hot, uint32_t at, uint64_t length) {
    if (length > hot->heap_size || at > hot->heap_size - length) {
        return NULL;
    }
    return (const char *)hot->base + vr_heap_at(hot->capacity) + at;
}

// Returns a name or a link target, which has no terminator, or NULL.
static inline const char *vr_read_text(const struct vr_hot *hot, uint32_t at, uint64_t length,
                                       uint32_t seed, uint32_t hash) {
    const char *text = vr_text_at(hot, at, length);
    return text != NULL && vr_text_hash(seed, text, length) == hash ? text : NULL;
}

static inline const char *vr_read_name(const struct vr_hot *hot, const struct vr_dentry *d) {
    if (d->name_length > 255) {
        return NULL;
    }
    return vr_read_text(hot, d->name, d->name_length, d->dir, d->name_hash);
}

static inline const char *vr_read_target(const struct vr_hot *hot, const struct vr_inode *link) {
    return vr_read_text(hot, link->target, (uint64_t)link->size, 0, link->target_hash);
}

// Sets *slot to the dentry of a name in a directory, or to 0 if there is none.
static inline bool vr_find_name(const struct vr_hot *hot, uint32_t dir, const char *name,
                                size_t length, uint32_t *slot, struct vr_dentry *out) {
    uint32_t hash = vr_text_hash(dir, name, length);
    if (!vr_read_bucket(hot, vr_name_bucket(hot->capacity, hash), slot)) {
        return false;
    }
    for (uint32_t steps = hot->capacity; *slot != 0; *slot = out->next_named) {
        if (steps-- == 0 || !vr_read_dentry(hot, *slot, out)) {
            return false;
        }
        if (out->name_hash == hash && out->dir == dir && out->name_length == length) {
            // An equal name is intact. Only another one needs checking.
            const char *found = vr_text_at(hot, out->name, length);
            if (found != NULL && memcmp(found, name, length) == 0) {
                return true;
            }
            if (vr_read_name(hot, out) == NULL) {
                return false;
            }
        }
    }
    return true;
}

// Sets *slot to the inode whose shadow has the kernel's inode number ino, or to 0.
static inline bool vr_find_shadowed(const struct vr_hot *hot, uint64_t ino, uint32_t *slot,
                                    struct vr_inode *out) {
    if (!vr_read_bucket(hot, vr_shadow_bucket(hot->capacity, ino), slot)) {
        return false;
    }
    for (uint32_t steps = hot->capacity; *slot != 0; *slot = out->next_shadowed) {
        if (steps-- == 0 || !vr_read_inode(hot, *slot, out)) {
            return false;
        }
        if (out->shadow_ino == ino) {
            break;
        }
    }
    return true;
}

#endif
