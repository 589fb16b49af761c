// The layout of hot_cache.bin, shared by the Go writer and the C readers.
//
//   header | name buckets | shadow buckets | inodes | dentries | text heap
//
// Each table has `capacity` slots, and slot 0 means "none". The file is
// derived data in the machine's byte order: a reader that dislikes it asks the
// supervisor, which rebuilds it from the manifest.
#ifndef VR_FORMAT_H
#define VR_FORMAT_H

#include <stdint.h>

#define VR_HOT_MAGIC 0x746f687466697276ULL // "vrifthot"
#define VR_HOT_VERSION 1
#define VR_HOT_HEADER_SIZE 4096
#define VR_HOT_MAX_CAPACITY (1U << 27)

#define VR_ROOT_VIRTUAL 1 // the inode of /vrift
#define VR_ROOT_BOUND 2   // the binding parent that stands for the workspace

// Inode flags; manifest.Flags describes them.
#define VR_SHADOWED 1U
#define VR_UNLOADED 2U
#define VR_BINDING_PARENT 4U
#define VR_HASHED 8U

// What never changes in one file.
struct vr_hot_shape {
    uint64_t sum;
    uint64_t magic;
    uint32_t version;
    uint32_t capacity; // a power of two
    uint64_t heap_size;
};

// The writers' bookkeeping, valid while the sequence is even.
struct vr_hot_books {
    uint64_t sum;
    uint64_t origin[2]; // the boot and the .vrift directory that the file belongs to
    uint64_t journal_number, journal_size;
    uint64_t serial; // the last one given to a dentry
    uint64_t heap_top;
    uint32_t inode_top, dentry_top;
    uint32_t free_dentry;
    uint32_t first_orphan, last_orphan, orphans;
};

struct vr_hot_header {
    struct vr_hot_shape shape;
    // Odd while a writer changes the tables or the shadow. A reader trusts what
    // it found only if the sequence was even and the same before and after.
    uint64_t sequence;
    uint32_t retired; // another file has taken this one's name
    uint32_t unused;
    struct vr_hot_books books;
};

struct vr_bucket {
    uint32_t first;
    uint32_t sum;
};

struct vr_inode {
    uint64_t sum;
    uint32_t generation, mode, flags, uid, gid;
    uint32_t links; // names, plus subdirectories
    uint32_t alias; // the first dentry that names this inode
    uint32_t first_child, last_child;
    uint32_t next_shadowed; // in the same shadow bucket
    uint32_t next_orphan;   // 0 unless queued for reuse; the last one points at itself
    uint32_t stamp;         // changes with every open for writing
    uint32_t target, target_hash;
    int64_t size, atime, mtime, ctime;
    uint64_t shadow_ino;
    int64_t shadow_ctime;
    uint8_t digest[32];
};

struct vr_dentry {
    uint64_t sum;
    uint64_t serial; // ascends along a directory's children
    uint32_t dir, inode;
    uint32_t next_named; // in the same name bucket, or the next free slot
    uint32_t next_sibling, previous_sibling, next_alias;
    uint32_t name, name_length, name_hash;
    uint32_t type; // as in d_type
};

_Static_assert(sizeof(struct vr_hot_header) == 128 && sizeof(struct vr_inode) == 144 &&
                   sizeof(struct vr_dentry) == 56,
               "the layout changed: raise VR_HOT_VERSION");

#endif
