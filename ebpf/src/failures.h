/* A redirect fails after the XDP program has returned, so only tracepoints can count the loss. */
#pragma once

#include "maps.h"

/* The path from a device to the id of its XDP program. The loader fills in this kernel's offsets. */
#define RELOCATED __attribute__((preserve_access_index))
struct bpf_prog_aux { u32 id; } RELOCATED;
struct bpf_prog { struct bpf_prog_aux *aux; } RELOCATED;
struct bpf_link { struct bpf_prog *prog; } RELOCATED;
struct bpf_xdp_link { struct bpf_link link; } RELOCATED;
struct bpf_xdp_entity { struct bpf_xdp_link *link; } RELOCATED;
struct net_device { int ifindex; struct bpf_xdp_entity xdp_state[3]; } RELOCATED;

#define XDP_MODE_NATIVE 1

/* Reads kernel memory. A bad address gives zero. */
#define PEEK(place)                                                     \
	({                                                              \
		typeof(place) value;                                    \
		bpf_probe_read_kernel(&value, sizeof(value), &(place)); \
		value;                                                  \
	})

INLINE u32 native_program_id(struct net_device *device)
{
	struct bpf_xdp_link *link = PEEK(device->xdp_state[XDP_MODE_NATIVE].link);
	struct bpf_prog *program = PEEK(link->link.prog);
	struct bpf_prog_aux *aux = PEEK(program->aux);
	return PEEK(aux->id);
}

INLINE void count_failed(u32 port, u32 frames)
{
	struct counters *count = element(&counters, 0);
	if (count)
		count->offload_failed += frames;
	struct port_counters *port_count = element(&port_counters, port);
	if (port_count)
		port_count->offload_failed += frames;
}

/* The arguments of xdp_redirect_err. Before Linux 5.13 it has fewer, and this watcher cannot be attached. */
struct redirect_error {
	u64 device, program, target, error, map_type, map_id, index;
};

/* The device is down, or takes no XDP frames, or none so long. */
SECTION("raw_tracepoint/xdp_redirect_err")
int asnp_refused(struct redirect_error *event)
{
	const struct watched *ours = element(&watched, 0);
	if (ours && (u32)event->map_id == ours->egress)
		count_failed(event->index, 1);
	return 0;
}

/* The arguments of xdp_devmap_xmit. */
struct batch_sent {
	struct net_device *from, *to;
	u64 sent, dropped;
};

/* The driver took only part of a batch, most often because its ring was full. */
SECTION("raw_tracepoint/xdp_devmap_xmit")
int asnp_unsent(struct batch_sent *event)
{
	u32 dropped = event->dropped;
	if (!dropped)
		return 0;
	const struct watched *ours = element(&watched, 0);
	struct net_device *to = event->to;
	if (ours && native_program_id(event->from) == ours->program)
		count_failed(find_port(PEEK(to->ifindex)), dropped);
	return 0;
}
