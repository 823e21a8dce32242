//go:build ignore

// The tcx ingress program. It forwards the RTP of the flows that it is given,
// and keeps their ports from seeming closed while no process has them. It leaves
// every other packet as it found it. It calls no GPL-only helper.

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/udp.h>
#include <stdbool.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

// From enum tcx_action_base, which older headers lack.
#define NEXT (-1)
#define DROP 2

// As in xr/meter/observation.go.
#define HEAD_BYTES 16
#define SAMPLE_BYTES 160
#define SAMPLE_EVERY 8

#define RTP_HEADER 12
#define EXPEDITED (46 << 2)
#define HOP_LIMIT 64
#define FRAGMENT_BITS 0x3fff
// What IP_TOS makes the priority of an IPv4 socket that sends EXPEDITED. IPV6_TCLASS leaves it 0.
#define IPV4_PRIORITY 4

#define AF_INET 2
#define AF_INET6 10

// IPv4 addresses are held in mapped form, which has the same checksum.
struct tuple {
	__be32 source[4];
	__be32 destination[4];
	__be16 ports[2];
};

struct flow {
	struct tuple in, out;
	__u64 id;
	__u32 ring;
	__u32 ifindex;
	// The next hop, as Go found it: the helper's own look-up knows no ports, and would cost each packet.
	__be32 neighbour[4];
	// The rate limit: each packet uses up spacing, and at most credit is owed.
	__u32 spacing_ns;
	__u32 credit_ns;
	__u16 max_udp_length;
	bool ipv6;
	bool neighbour_ipv6;
};

// The lock keeps a packet from meeting half of one flow and half of the next.
struct locked_flow {
	struct bpf_spin_lock lock;
	struct flow flow;
};

// The pairs of ports on one local address, each of which has a slot in the arrays.
struct range {
	__u32 first_port;
	__u32 first_slot;
	__u32 pairs;
};

// Packets that were forwarded unobserved, and that were over the limit.
struct counts {
	__u32 missed;
	__u32 limited;
};

struct usage {
	__u64 paid_until_ns;
	struct counts counts;
	// A call holds the pair, with or without a flow.
	bool held;
};

struct observation {
	__u64 stamp;
	__u64 id;
	struct counts counts;
	__u16 size;
	__u8 ttl;
	bool unsent;
	__u8 header[RTP_HEADER];
	__u8 payload[SAMPLE_BYTES]; // the record ends with the part that was filled
};

// Go sets the number of entries of each map, and the size of the rings.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__type(key, __be32[4]);
	__type(value, struct range);
} ranges SEC(".maps");

// These two are arrays because a hash table's chains miss the cache with each packet.
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__type(key, __u32);
	__type(value, struct locked_flow);
} flows SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__type(key, __u32);
	__type(value, struct usage);
} pairs SEC(".maps");

// When the program stops acting, on the monotonic clock, unless Go renews it.
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u64);
} lease SEC(".maps");

struct ring {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__type(key, __u32);
	__array(values, struct ring);
} rings SEC(".maps");

// Keeps the type in the object, for bpf2go.
const struct observation *observation_type __attribute__((unused));

struct datagram {
	struct tuple in;
	__u32 offset; // of the UDP header
	__u16 length; // with the UDP header
	__sum16 check;
	__u8 ttl;
	bool ipv6;
};

static __always_inline __u16 header_checksum(const struct iphdr *ip)
{
	const __u16 *words = (const __u16 *)ip;
	__u32 sum = 0;

	for (unsigned i = 0; i < sizeof(*ip) / 2; i++)
		sum += words[i];
	sum = (sum & 0xffff) + (sum >> 16);
	return ~(sum + (sum >> 16));
}

static __always_inline bool read_ipv4(struct __sk_buff *skb, struct datagram *d)
{
	struct iphdr ip;

	if (bpf_skb_load_bytes(skb, ETH_HLEN, &ip, sizeof(ip)) || ip.protocol != IPPROTO_UDP)
		return false;
	if (ip.version != 4 || ip.ihl != 5 || ip.frag_off & bpf_htons(FRAGMENT_BITS) || header_checksum(&ip))
		return false;
	d->in.source[2] = d->in.destination[2] = bpf_htonl(0xffff);
	d->in.source[3] = ip.saddr;
	d->in.destination[3] = ip.daddr;
	d->offset = ETH_HLEN + sizeof(ip);
	d->length = bpf_ntohs(ip.tot_len) - sizeof(ip);
	d->ttl = ip.ttl;
	return true;
}

static __always_inline bool read_ipv6(struct __sk_buff *skb, struct datagram *d)
{
	struct ipv6hdr ip;

	if (bpf_skb_load_bytes(skb, ETH_HLEN, &ip, sizeof(ip)) || ip.version != 6 || ip.nexthdr != IPPROTO_UDP)
		return false;
	__builtin_memcpy(d->in.source, &ip.saddr, sizeof(ip.saddr));
	__builtin_memcpy(d->in.destination, &ip.daddr, sizeof(ip.daddr));
	d->offset = ETH_HLEN + sizeof(ip);
	d->length = bpf_ntohs(ip.payload_len);
	d->ttl = ip.hop_limit;
	d->ipv6 = true;
	return d->in.destination[0] != 0; // a mapped address must not pass for IPv4
}

// Accepts one whole UDP datagram that is addressed to this interface.
static __always_inline bool read_udp(struct __sk_buff *skb, struct datagram *d)
{
	struct udphdr udp;

	if (skb->pkt_type != PACKET_HOST || skb->vlan_present || skb->gso_size)
		return false;
	if (skb->protocol == bpf_htons(ETH_P_IP)) {
		if (!read_ipv4(skb, d))
			return false;
	} else if (skb->protocol != bpf_htons(ETH_P_IPV6) || !read_ipv6(skb, d)) {
		return false;
	}
	if (bpf_skb_load_bytes(skb, d->offset, &udp, sizeof(udp)))
		return false;
	d->in.ports[0] = udp.source;
	d->in.ports[1] = udp.dest;
	d->check = udp.check;
	return bpf_ntohs(udp.len) == d->length && d->offset + d->length <= skb->len;
}

// Reads RTP as internal/packet does. Returns the length of the record, or 0 if
// the datagram is not RTP.
static __always_inline __u64 read_rtp(struct __sk_buff *skb, const struct datagram *d, struct observation *o)
{
	__u32 at = d->offset + sizeof(struct udphdr), end = d->offset + d->length;
	const __u8 *header = o->header;

	if (bpf_skb_load_bytes(skb, at, o->header, RTP_HEADER))
		return 0;
	if (header[0] >> 6 != 2 || (header[1] >= 192 && header[1] <= 223))
		return 0;
	at += RTP_HEADER + 4 * (header[0] & 0x0f);
	if (header[0] & 0x10) {
		__be16 words;

		if (bpf_skb_load_bytes(skb, at + 2, &words, sizeof(words)))
			return 0;
		at += 4 + 4 * bpf_ntohs(words);
	}
	if (at > end)
		return 0;
	o->size = end - at;
	if (header[0] & 0x20) {
		__u8 padding;

		if (!bpf_skb_load_bytes(skb, end - 1, &padding, 1) && padding <= o->size)
			o->size -= padding;
	}

	// Any payload type is sampled, since G.711 may have a dynamic one.
	__u64 wanted = header[3] % SAMPLE_EVERY ? HEAD_BYTES : SAMPLE_BYTES;
	__u64 copied = o->size < wanted ? o->size : wanted;

	barrier_var(copied); // keeps the next test, from which the verifier learns the bounds
	if (copied > SAMPLE_BYTES || (copied > 0 && bpf_skb_load_bytes(skb, at, o->payload, copied)))
		return 0;
	return __builtin_offsetof(struct observation, payload) + copied;
}

static __always_inline long write_ipv4(struct __sk_buff *skb, const struct tuple *out, __u16 length)
{
	struct iphdr ip = {
		.version = 4,
		.ihl = 5,
		.tos = EXPEDITED,
		.tot_len = bpf_htons(sizeof(ip) + length),
		.id = bpf_get_prandom_u32(),
		.ttl = HOP_LIMIT,
		.protocol = IPPROTO_UDP,
		.saddr = out->source[3],
		.daddr = out->destination[3],
	};

	ip.check = header_checksum(&ip);
	return bpf_skb_store_bytes(skb, ETH_HLEN, &ip, sizeof(ip), 0);
}

static __always_inline long write_ipv6(struct __sk_buff *skb, const struct tuple *out, __u16 length)
{
	struct ipv6hdr ip = {
		.version = 6,
		.priority = EXPEDITED >> 4,
		.flow_lbl = { (EXPEDITED & 0x0f) << 4 },
		.payload_len = bpf_htons(length),
		.nexthdr = IPPROTO_UDP,
		.hop_limit = HOP_LIMIT,
	};

	__builtin_memcpy(&ip.saddr, out->source, sizeof(ip.saddr));
	__builtin_memcpy(&ip.daddr, out->destination, sizeof(ip.daddr));
	return bpf_skb_store_bytes(skb, ETH_HLEN, &ip, sizeof(ip), 0);
}

// The UDP checksum is adjusted (RFC 1624), so a zero one stays zero. Addresses
// and ports go separately, because one that is left for the device to finish
// covers only the addresses so far.
static __always_inline bool rewrite(struct __sk_buff *skb, struct datagram *d, struct flow *f)
{
	const __u32 address_bytes = __builtin_offsetof(struct tuple, ports);
	__u32 udp = ETH_HLEN + (f->ipv6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr));
	__u32 check = udp + __builtin_offsetof(struct udphdr, check);
	__u32 addresses = bpf_csum_diff((__be32 *)&d->in, address_bytes, (__be32 *)&f->out, address_bytes, 0);

	if (f->ipv6 != d->ipv6 && bpf_skb_change_proto(skb, bpf_htons(f->ipv6 ? ETH_P_IPV6 : ETH_P_IP), 0))
		return false;
	if (f->ipv6 ? write_ipv6(skb, &f->out, d->length) : write_ipv4(skb, &f->out, d->length))
		return false;
	return !bpf_skb_store_bytes(skb, udp, f->out.ports, sizeof(f->out.ports), 0) &&
	       !bpf_l4_csum_replace(skb, check, 0, addresses, BPF_F_PSEUDO_HDR | BPF_F_MARK_MANGLED_0) &&
	       !bpf_l4_csum_replace(skb, check, *(__be32 *)d->in.ports, *(__be32 *)f->out.ports,
				    sizeof(__be32) | BPF_F_MARK_MANGLED_0);
}

// A device or a tunnel may have left the sum of the whole packet with it. That would not
// fit the new headers, and a receiver behind a veth would believe it and drop the packet.
// No helper just discards the sum, but a change of length does.
static __always_inline bool forget_sum(struct __sk_buff *skb)
{
	__u32 length = skb->len;

	if (bpf_csum_update(skb, 0) < 0) // there is none
		return true;
	return !bpf_skb_change_tail(skb, length + 1, 0) && !bpf_skb_change_tail(skb, length, 0);
}

static __always_inline int send(struct __sk_buff *skb, const struct flow *f)
{
	struct bpf_redir_neigh next = { .nh_family = f->neighbour_ipv6 ? AF_INET6 : AF_INET };

	__builtin_memcpy(next.ipv6_nh, f->neighbour, sizeof(f->neighbour));
	// Queues, VLANs and tunnels go by these, so they must be a socket's and not the sender's.
	skb->priority = f->ipv6 ? 0 : IPV4_PRIORITY;
	skb->mark = 0;
	return bpf_redirect_neigh(f->ifindex, &next, sizeof(next), 0);
}

// Processors may race here, and let a few more through.
static __always_inline bool within_limit(struct usage *u, const struct flow *f, __u64 now)
{
	__u64 owed = u->paid_until_ns > now ? u->paid_until_ns - now : 0;

	if (owed > f->credit_ns)
		return false;
	u->paid_until_ns = now + owed + f->spacing_ns;
	return true;
}

static __always_inline bool same_tuple(const struct tuple *a, const struct tuple *b)
{
	const __u32 *x = (const __u32 *)a, *y = (const __u32 *)b;
	__u32 difference = 0;

	for (unsigned i = 0; i < sizeof(*a) / sizeof(*x); i++)
		difference |= x[i] ^ y[i];
	return !difference;
}

// Returns NEXT for a datagram that is left to the sockets.
static __always_inline int forward(struct __sk_buff *skb, struct datagram *d, struct locked_flow *entry,
				   struct usage *u, __u64 now)
{
	bpf_spin_lock(&entry->lock);
	struct flow f = entry->flow;
	bpf_spin_unlock(&entry->lock);

	if (!same_tuple(&f.in, &d->in))
		return NEXT;
	// IPv6 needs a checksum (RFC 8200 §8.1), and only the sockets can make one.
	if (d->length > f.max_udp_length || (!d->check && (d->ipv6 || f.ipv6)))
		return NEXT;
	void *ring = bpf_map_lookup_elem(&rings, &f.ring);
	if (!ring)
		return NEXT;

	struct observation o = { .stamp = skb->tstamp, .id = f.id, .counts = u->counts, .ttl = d->ttl };
	__u64 record_length = read_rtp(skb, d, &o);
	if (!record_length)
		return NEXT;
	if (!within_limit(u, &f, now)) {
		__sync_fetch_and_add(&u->counts.limited, 1);
		return DROP;
	}
	if (!forget_sum(skb))
		return NEXT;
	o.unsent = !rewrite(skb, d, &f);
	if (bpf_ringbuf_output(ring, &o, record_length, BPF_RB_NO_WAKEUP))
		__sync_fetch_and_add(&u->counts.missed, 1);
	return o.unsent ? DROP : send(skb, &f);
}

static __always_inline bool has_socket(struct __sk_buff *skb, struct datagram *d)
{
	struct bpf_sock_tuple v4 = { .ipv4 = { d->in.source[3], d->in.destination[3], d->in.ports[0], d->in.ports[1] } };
	struct bpf_sock *socket;

	if (d->ipv6) // a struct tuple is laid out as the helper wants
		socket = bpf_sk_lookup_udp(skb, (void *)&d->in, sizeof(v4.ipv6), BPF_F_CURRENT_NETNS, 0);
	else
		socket = bpf_sk_lookup_udp(skb, &v4, sizeof(v4.ipv4), BPF_F_CURRENT_NETNS, 0);
	if (!socket)
		return false;
	bpf_sk_release(socket);
	return true;
}

SEC("tcx/ingress")
int xrsbc_relay(struct __sk_buff *skb)
{
	struct datagram d = {};

	if (!read_udp(skb, &d))
		return NEXT;
	const struct range *r = bpf_map_lookup_elem(&ranges, d.in.destination);
	if (!r)
		return NEXT;
	__u32 pair = (bpf_ntohs(d.in.ports[1]) - r->first_port) / 2; // huge for a port below the range
	__u32 slot = r->first_slot + pair;
	struct usage *u = bpf_map_lookup_elem(&pairs, &slot);
	struct locked_flow *entry = bpf_map_lookup_elem(&flows, &slot);
	if (pair >= r->pairs || !u || !entry || !u->held)
		return NEXT;

	__u32 only = 0;
	const __u64 *lease_end = bpf_map_lookup_elem(&lease, &only);
	__u64 now = bpf_ktime_get_coarse_ns();
	if (!lease_end || now > *lease_end)
		return NEXT;

	int verdict = forward(skb, &d, entry, u, now);
	// The stack would answer with Port Unreachable, on which some peers hang up.
	return verdict == NEXT && !has_socket(skb, &d) ? DROP : verdict;
}
