/* The classifier: asnp frames go to a worker's socket, and everything else to the kernel. */

#include "failures.h"
#include "maps.h"
#include "offload.h"

/* The kernel lends bpf_probe_read_kernel only under a licence that it knows to be GPL-compatible. */
char LICENSE[] SECTION("license") = "Dual MIT/GPL";

/* Returns MAX_PORTS for a stranger. One word cannot be torn, so this needs no sequence lock. */
INLINE u32 find_port(u32 ifindex)
{
#pragma unroll
	for (u32 id = 0; id < MAX_PORTS; id++) {
		const struct port_entry *entry = element(&ports, id);
		if (entry && READ_ONCE(entry->value.ifindex) == ifindex)
			return id;
	}
	return MAX_PORTS;
}

INLINE bool is_ours(const struct xdp_md *ctx)
{
	const struct header *header = (void *)(long)ctx->data;
	if ((void *)header + ETHERNET_LEN > (void *)(long)ctx->data_end)
		return false;
	u16 ethertype = from_be16(header->ethertype);
	return ethertype == busiest[0] || ethertype == busiest[1] || bpf_map_lookup_elem(&ethertypes, &ethertype);
}

SECTION("xdp")
int asnp_classify(struct xdp_md *ctx)
{
	struct counters *count = element(&counters, 0);
	if (!count)
		return XDP_PASS;
	if (!is_ours(ctx)) {
		count->passed++;
		return XDP_PASS;
	}

	u32 port = find_port(ctx->ingress_ifindex);
	if (settings.offload && offload(ctx, port, count))
		return XDP_REDIRECT;

	/* A stranger's index lies past the end of the map. */
	u32 queue = ctx->rx_queue_index;
	if (queue < MAX_QUEUES && bpf_redirect_map(&sockets, port * MAX_QUEUES + queue, 0) == XDP_REDIRECT) {
		count->redirected++;
		return XDP_REDIRECT;
	}
	count->no_socket++;
	return XDP_DROP;
}
