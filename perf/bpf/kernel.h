/* The little of the kernel's BPF interface that the harness uses, so that it builds without headers. */
#pragma once

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;

#define SECTION(name) __attribute__((section(name), used))
#define INLINE static inline __attribute__((always_inline))

/* libbpf reads a map's definition from the types of these fields. */
#define NUMBER(name, value) int (*name)[value]
#define TYPE(name, type) type *name

enum { MAP_ARRAY = 2, MAP_PERCPU_ARRAY = 6, MAP_DEVMAP = 14, MAP_XSKMAP = 17, MAP_RINGBUF = 27 };
enum { XDP_DROP = 1, XDP_PASS = 2 };
enum { TC_OK = 0, TC_STOLEN = 4 };
enum { RINGBUF_NO_WAKEUP = 1 };

struct xdp_md {
	u32 data;
	u32 data_end;
	u32 data_meta;
	u32 ingress_ifindex;
	u32 rx_queue_index;
};

struct __sk_buff {
	u32 unused[19];
	u32 data;
	u32 data_end;
};

static void *(*const map_lookup)(void *map, const void *key) = (void *)1;
static u64 (*const monotonic_ns)(void) = (void *)5;
static long (*const redirect_map)(void *map, u64 key, u64 otherwise) = (void *)51;
static long (*const ringbuf_output)(void *map, void *data, u64 size, u64 flags) = (void *)130;

INLINE u16 ethertype(const u8 *frame)
{
	return frame[12] << 8 | frame[13];
}

#define ETHERTYPE_IPV4 0x0800
#define ETHERTYPE_LINK 0x88B5
#define ETHERTYPE_FLOOD 0x88B6

char object_license[] SECTION("license") = "Dual MIT/GPL";
