/* The classifier: asnp frames go to a worker's socket, and everything else to the kernel. */

#include "maps.h"
#include "offload.h"
#if WITH_OFFLOAD
#include "failures.h"
#endif

/* The kernel lends bpf_probe_read_kernel only under a licence that it knows to be GPL-compatible. */
char LICENSE[] SECTION("license") = "Dual MIT/GPL";

INLINE bool is_ours(const struct xdp_md *ctx)
{
	const struct header *header = (void *)(long)ctx->data;
	if ((void *)header + ETHERNET_LEN > (void *)(long)ctx->data_end)
		return false;
	u16 ethertype = from_be16(header->ethertype);
	return ethertype == busiest[0] || ethertype == busiest[1] || LOOKUP(&ethertypes, ethertype);
}

INLINE bool is_inspected(const struct xdp_md *ctx, u32 port)
{
	const struct header *header = (void *)(long)ctx->data;
	if ((void *)header + ETHERNET_LEN > (void *)(long)ctx->data_end || header->receiver.halves[0] != 0xffff)
		return false;
	const struct inspection *inspection = element(&inspected, port);
	return inspection && inspection->active && same_mac(&header->sender, inspection->sender);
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
	if (WITH_OFFLOAD && settings.offload && offload(ctx, port, count))
		return XDP_REDIRECT;

	struct port_counters *port_count = element(&port_counters, port);
	if (!port_count)
		return XDP_PASS;
	if (is_inspected(ctx, port)) {
		port_count->inspected++;
		return XDP_PASS;
	}

	/* A stranger's index lies past the end of the map. */
	u32 queue = ctx->rx_queue_index;
	if (queue < MAX_QUEUES && bpf_redirect_map(&sockets, port * MAX_QUEUES + queue, 0) == XDP_REDIRECT) {
		count->redirected++;
		port_count->redirected++;
		return XDP_REDIRECT;
	}
	count->no_socket++;
	port_count->no_socket++;
	return XDP_DROP;
}
