/* Forwarding inside XDP, for the one case that needs no memory of other frames: single-path transit. */
#pragma once

#include "maps.h"

#define ETHERNET_LEN 14
#define VERSION 1
#define MODE_GRADIENT 1
#define FLAG_COPIED 0x01
#define FLAG_SEALED 0x80
#define NO_NODE 0
#define ALL_NODES 0xffffffff

/* In halves, so that an address takes three loads and not six. */
struct mac {
	u16 halves[3];
};

/* asnp_wire::Header. Numbers are big-endian. */
struct header {
	struct mac receiver;
	struct mac sender;
	u16 ethertype;
	u8 version;
	u8 kind;
	u16 length;
	u8 mode;
	u8 flags;
	u8 extension_words;
	u8 hop_limit;
	u8 hops;
	u8 ttl;
	u32 origin;
	u32 epoch;
	u32 sequence;
	u32 destination;
};

INLINE bool same_mac(const struct mac *mac, const u8 *bytes)
{
	const u16 *a = mac->halves, *b = (const u16 *)bytes;
	return !((a[0] ^ b[0]) | (a[1] ^ b[1]) | (a[2] ^ b[2]));
}

/* The checks of Frame::parse, for a frame that claims `len` bytes and arrived with `received`. */
INLINE bool is_well_formed(const struct header *header, u32 len, u32 received)
{
	return header->version == VERSION && len <= received &&
	       len >= sizeof(*header) + 2 * header->extension_words &&
	       header->origin != NO_NODE && header->origin != ALL_NODES;
}

INLINE bool is_plain_transit(const struct header *header)
{
	u32 node = settings.node;
	return header->mode == MODE_GRADIENT && !(header->flags & (FLAG_COPIED | FLAG_SEALED)) &&
	       header->hop_limit > 1 && header->ttl > 1 &&
	       from_be32(header->origin) != node && from_be32(header->destination) != node;
}

/*
 * The slot of the best next hop, or MAX_NEIGHBORS. It probes as RouteTable does. An idle route is left to a
 * worker, which can tell the control thread that traffic has begun.
 */
INLINE u32 best_next_hop(u32 destination)
{
	u32 home = destination * 0x9E3779B1 >> 17;
#pragma nounroll
	for (u32 probe = 0; probe < MAX_PROBES; probe++) {
		struct route_entry *entry = element(&routes, (home + probe) % ROUTE_SLOTS);
		struct route route WORD_ALIGNED;
		if (!read_entry(entry, &route) || route.destination == NO_NODE)
			break;
		if (route.destination != destination)
			continue;
		u32 usage = READ_ONCE(entry->used);
		if (!route.count || usage == IDLE)
			break;
		if (usage != USED)
			entry->used = USED;
		return route.next_hops[0];
	}
	return MAX_NEIGHBORS;
}

/* Rewrites the frame and chooses its device, or returns false and leaves the frame as it was. */
INLINE bool offload(struct xdp_md *ctx, u32 ingress, struct counters *count)
{
	struct header *header = (void *)(long)ctx->data;
	void *end = (void *)(long)ctx->data_end;
	if ((void *)(header + 1) > end || !is_plain_transit(header))
		return false;
	u32 length = from_be16(header->length), len = ETHERNET_LEN + length;
	u32 received = end - (void *)header;
	if (!is_well_formed(header, len, received))
		return false;

	struct port in WORD_ALIGNED, out WORD_ALIGNED;
	struct neighbor next WORD_ALIGNED;
	if (!read_entry(element(&ports, ingress), &in) || !same_mac(&header->receiver, in.mac))
		return false;
	if (!read_entry(element(&neighbors, best_next_hop(from_be32(header->destination))), &next))
		return false;
	if (next.node == NO_NODE || length > next.mtu || same_mac(&header->sender, next.mac))
		return false;
	if (!read_entry(element(&ports, next.port), &out) || !out.up || length > out.mtu)
		return false;
	if (bpf_redirect_map(&egress, next.port, 0) != XDP_REDIRECT)
		return false;

	header->receiver = *(struct mac *)next.mac;
	header->sender = *(struct mac *)out.mac;
	header->hop_limit--;
	header->ttl--;
	if (header->hops != 0xff)
		header->hops++;
	if (len < received)
		bpf_xdp_adjust_tail(ctx, len - received); /* Cannot fail: a whole header remains. */
	struct port_counters *port_count = element(&port_counters, next.port);
	if (port_count)
		port_count->offloaded++;
	count->offloaded++;
	count->offloaded_bytes += len;
	return true;
}
