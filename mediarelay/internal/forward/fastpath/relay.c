//go:build ignore

// The tcx ingress program. It forwards the RTP of the flows that it is given,
// and keeps their ports from seeming closed while no process has them. It leaves
// every other packet as it found it. It calls no GPL-only helper.
//
// A helper call or a cache miss costs more than all the arithmetic here, so the
// program reads headers in place and keeps a flow in two cache lines.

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
// Where RTP starts in the frame of an IPv4 packet.
#define USUAL_RTP (ETH_HLEN + sizeof(struct iphdr) + sizeof(struct udphdr))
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

struct rule {
	__u64 label;
	// The packets to forward come from here. The slot says to where they come.
	__be32 source[4];
	struct tuple out;
	// The next hop, as Go found it: the helper's own look-up knows no ports, and would cost each packet.
	__be32 neighbour[4];
	__u32 ifindex;
	// What the new addresses add to the UDP checksum (RFC 1624).
	__u32 address_sum;
	// The rate limit: each packet uses up spacing, and at most credit is owed.
	__u32 spacing_ns;
	__u32 credit_ns;
	__be16 source_port;
	__u16 max_udp_length; // 0 if there is no rule
	__u8 ring;
	bool ipv6;
	bool neighbour_ipv6;
};

// The pairs of ports on one local address, each of which has a slot in the array.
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

// Go maps these into its memory, and writes to them while packets pass.
struct pair {
	// Odd while Go changes the rule, and higher afterwards.
	__u32 version;
	// Not 0 while a call holds the pair, with or without a rule.
	__u32 held;
	__u64 paid_until_ns;
	struct counts counts;
	struct rule rule;
};

struct observation {
	__u64 stamp;
	__u64 label;
	struct counts counts;
	__u16 size;
	__u8 ttl;
	bool unsent;
	__u8 header[RTP_HEADER];
	__u8 payload[SAMPLE_BYTES]; // most records end after HEAD_BYTES of it
};

// Go sets the number of entries of each map, and the size of the rings.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__type(key, __be32[4]);
	__type(value, struct range);
} ranges SEC(".maps");

// One of the ranges again, which spares a node with one address the hashing.
const volatile __be32 first_address[4];
const volatile struct range first_range;

// An array, because a hash table's chains miss the cache with each packet.
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__type(key, __u32);
	__type(value, struct pair);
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

// Where the payload of an RTP packet is in its frame.
struct payload {
	__u32 offset;
	__u16 size;
};

// Finds the frame, and reports whether its first length bytes can be read in place.
// It is valid until a helper changes it.
static __always_inline bool in_place(struct __sk_buff *skb, __u32 length, void **frame)
{
	// Volatile, for the verifier takes these only as they come from skb, and not as copies.
	*frame = (void *)(long)*(volatile __u32 *)&skb->data;
	return *frame + length <= (void *)(long)*(volatile __u32 *)&skb->data_end;
}

// Like in_place, but fetches what the device has left in pages of its own.
static __always_inline bool pull(struct __sk_buff *skb, __u32 length, void **frame)
{
	return in_place(skb, length, frame) || (!bpf_skb_pull_data(skb, length) && in_place(skb, length, frame));
}

static __always_inline bool same_address(const volatile __be32 *a, const __be32 *b)
{
	return !((a[0] ^ b[0]) | (a[1] ^ b[1]) | (a[2] ^ b[2]) | (a[3] ^ b[3]));
}

static __always_inline __u16 header_checksum(const struct iphdr *ip)
{
	const __u32 *words = (const __u32 *)ip;
	__u64 sum = (__u64)words[0] + words[1] + words[2] + words[3] + words[4];

	sum = (sum & 0xffff) + (sum >> 16);
	sum = (sum & 0xffff) + (sum >> 16);
	return ~(sum + (sum >> 16));
}

static __always_inline bool read_udp(const struct udphdr *udp, struct datagram *d)
{
	d->in.ports[0] = udp->source;
	d->in.ports[1] = udp->dest;
	d->check = udp->check;
	return bpf_ntohs(udp->len) == d->length;
}

static __always_inline bool read_ipv4(struct __sk_buff *skb, struct datagram *d)
{
	void *frame;

	d->offset = ETH_HLEN + sizeof(struct iphdr);
	if (!pull(skb, d->offset + sizeof(struct udphdr), &frame))
		return false;
	const struct iphdr *ip = frame + ETH_HLEN;

	if (ip->protocol != IPPROTO_UDP || ip->version != 4 || ip->ihl != 5)
		return false;
	if (ip->frag_off & bpf_htons(FRAGMENT_BITS) || header_checksum(ip))
		return false;
	d->in.source[2] = d->in.destination[2] = bpf_htonl(0xffff);
	d->in.source[3] = ip->saddr;
	d->in.destination[3] = ip->daddr;
	d->length = bpf_ntohs(ip->tot_len) - sizeof(*ip);
	d->ttl = ip->ttl;
	return read_udp(frame + d->offset, d);
}

static __always_inline bool read_ipv6(struct __sk_buff *skb, struct datagram *d)
{
	void *frame;

	d->offset = ETH_HLEN + sizeof(struct ipv6hdr);
	if (!pull(skb, d->offset + sizeof(struct udphdr), &frame))
		return false;
	const struct ipv6hdr *ip = frame + ETH_HLEN;

	if (ip->version != 6 || ip->nexthdr != IPPROTO_UDP)
		return false;
	__builtin_memcpy(d->in.source, &ip->saddr, sizeof(ip->saddr));
	__builtin_memcpy(d->in.destination, &ip->daddr, sizeof(ip->daddr));
	d->length = bpf_ntohs(ip->payload_len);
	d->ttl = ip->hop_limit;
	d->ipv6 = true;
	// A mapped address must not pass for IPv4.
	return d->in.destination[0] && read_udp(frame + d->offset, d);
}

// Accepts one whole UDP datagram that is addressed to this interface.
static __always_inline bool read_datagram(struct __sk_buff *skb, struct datagram *d)
{
	if (skb->pkt_type != PACKET_HOST || skb->vlan_present || skb->gso_size)
		return false;
	if (skb->protocol == bpf_htons(ETH_P_IP)) {
		if (!read_ipv4(skb, d))
			return false;
	} else if (skb->protocol != bpf_htons(ETH_P_IPV6) || !read_ipv6(skb, d)) {
		return false;
	}
	return d->offset + d->length <= skb->len;
}

// Copies size bytes, a constant number of words, from a frame. Without CAP_PERFMON only a
// constant offset can be read in place, so any but the usual one takes a helper.
static __always_inline bool load(struct __sk_buff *skb, __u32 offset, __u32 usual, __u32 *to, __u32 size)
{
	__u32 shift = offset - usual;
	void *frame;

	barrier_var(shift); // or the compiler would use offset for the constant that it equals
	if (shift || !in_place(skb, usual + size, &frame))
		return !bpf_skb_load_bytes(skb, offset, to, size);
	__builtin_memcpy(to, (__u32 *)(frame + usual), size);
	return true;
}

// Reads RTP as internal/packet does. Returns false if the datagram is not RTP.
static __always_inline bool read_rtp(struct __sk_buff *skb, const struct datagram *d, __u32 *words, struct payload *p)
{
	__u32 at = d->offset + sizeof(struct udphdr), end = d->offset + d->length;
	const __u8 *header = (const __u8 *)words;

	if (!load(skb, at, USUAL_RTP, words, RTP_HEADER))
		return false;
	if (header[0] >> 6 != 2 || (header[1] >= 192 && header[1] <= 223))
		return false;
	at += RTP_HEADER + 4 * (header[0] & 0x0f);
	if (header[0] & 0x10) {
		__be16 length;

		if (bpf_skb_load_bytes(skb, at + 2, &length, sizeof(length)))
			return false;
		at += 4 + 4 * bpf_ntohs(length);
	}
	if (at > end)
		return false;
	p->offset = at;
	p->size = end - at;
	if (header[0] & 0x20) {
		__u8 padding;

		if (!bpf_skb_load_bytes(skb, end - 1, &padding, 1) && padding <= p->size)
			p->size -= padding;
	}
	return true;
}

// Reserves a record with room for so much of a payload, and copies that. Returns NULL if the ring is full.
static __always_inline struct observation *reserve(struct __sk_buff *skb, void *ring, const struct payload *p, __u32 room)
{
	struct observation *o = bpf_ringbuf_reserve(ring, __builtin_offsetof(struct observation, payload) + room, 0);
	__u64 size = p->size;

	if (!o)
		return NULL;
	barrier_var(size); // keeps the tests, from which the verifier learns the bounds
	// Neither copy can fail: the payload is known to lie within the frame.
	if (size >= room)
		load(skb, p->offset, USUAL_RTP + RTP_HEADER, (__u32 *)o->payload, room);
	else if (size > 0)
		bpf_skb_load_bytes(skb, p->offset, o->payload, size);
	return o;
}

static __always_inline long write_ipv4(struct __sk_buff *skb, const struct tuple *out, __u16 length, __u16 id)
{
	struct {
		struct iphdr ip;
		__be32 ports;
	} h = {
		.ip = {
			.version = 4,
			.ihl = 5,
			.tos = EXPEDITED,
			.tot_len = bpf_htons(sizeof(h.ip) + length),
			.id = id,
			.ttl = HOP_LIMIT,
			.protocol = IPPROTO_UDP,
			.saddr = out->source[3],
			.daddr = out->destination[3],
		},
		.ports = *(__be32 *)out->ports,
	};

	h.ip.check = header_checksum(&h.ip);
	return bpf_skb_store_bytes(skb, ETH_HLEN, &h, sizeof(h), 0);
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
	// The header ends in its addresses, and the ports come next, as in a tuple.
	const __u32 start = sizeof(ip) - sizeof(out->source) - sizeof(out->destination);

	return bpf_skb_store_bytes(skb, ETH_HLEN, &ip, start, 0) ||
	       bpf_skb_store_bytes(skb, ETH_HLEN + start, out, sizeof(*out), 0);
}

// An IPv4 identification must differ between the packets that two hosts have in flight
// (RFC 6864 §4.3). A hash of the RTP header and ports does that, with no helper call.
static __always_inline __u16 identification(const __u32 *rtp, const struct tuple *out)
{
	const __u64 golden = 0x9e3779b97f4a7c15; // Knuth's multiplicative hash
	__u64 header = ((__u64)(rtp[0] ^ rtp[2]) << 32 | rtp[1]) * golden;

	return (header >> 32 ^ *(__u32 *)out->ports) * golden >> 48;
}

// The UDP checksum is adjusted (RFC 1624), so a zero one stays zero. Addresses
// and ports go separately, because one that is left for the device to finish
// covers only the addresses so far.
static __always_inline bool rewrite(struct __sk_buff *skb, const struct datagram *d, const struct rule *r, __u16 id)
{
	__u32 udp = ETH_HLEN + (r->ipv6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr));
	__u32 check = udp + __builtin_offsetof(struct udphdr, check);

	if (r->ipv6 != d->ipv6 && bpf_skb_change_proto(skb, bpf_htons(r->ipv6 ? ETH_P_IPV6 : ETH_P_IP), 0))
		return false;
	if (r->ipv6 ? write_ipv6(skb, &r->out, d->length) : write_ipv4(skb, &r->out, d->length, id))
		return false;
	return !bpf_l4_csum_replace(skb, check, 0, r->address_sum, BPF_F_PSEUDO_HDR | BPF_F_MARK_MANGLED_0) &&
	       !bpf_l4_csum_replace(skb, check, *(__be32 *)d->in.ports, *(__be32 *)r->out.ports,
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

static __always_inline int send(struct __sk_buff *skb, const struct rule *r)
{
	struct bpf_redir_neigh next = { .nh_family = r->neighbour_ipv6 ? AF_INET6 : AF_INET };

	__builtin_memcpy(next.ipv6_nh, r->neighbour, sizeof(r->neighbour));
	// Queues, VLANs and tunnels go by these, so they must be a socket's and not the sender's.
	skb->priority = r->ipv6 ? 0 : IPV4_PRIORITY;
	skb->mark = 0;
	return bpf_redirect_neigh(r->ifindex, &next, sizeof(next), 0);
}

// Processors may race here, and let a few more through.
static __always_inline bool within_limit(struct pair *p, const struct rule *r, __u64 now)
{
	__u64 owed = p->paid_until_ns > now ? p->paid_until_ns - now : 0;

	if (owed > r->credit_ns)
		return false;
	p->paid_until_ns = now + owed + r->spacing_ns;
	return true;
}

// Returns false if Go was changing the rule, so that the copy may be half of one and half
// of the next. The atomic additions are for their ordering, which plain loads lack.
static __always_inline bool copy_rule(struct pair *p, struct rule *r)
{
	__u32 version = __sync_fetch_and_add(&p->version, 0);

	*r = p->rule;
	return version % 2 == 0 && __sync_fetch_and_add(&p->version, 0) == version;
}

// Returns NEXT for a datagram that is left to the sockets.
static __always_inline int forward(struct __sk_buff *skb, const struct datagram *d, struct pair *p, __u64 now)
{
	struct rule r;

	if (!copy_rule(p, &r) || r.source_port != d->in.ports[0] || !same_address(r.source, d->in.source))
		return NEXT;
	// IPv6 needs a checksum (RFC 8200 §8.1), and only the sockets can make one.
	if (d->length > r.max_udp_length || (!d->check && (d->ipv6 || r.ipv6)))
		return NEXT;
	__u32 header[RTP_HEADER / 4], ring_index = r.ring;
	struct payload payload;
	void *ring = bpf_map_lookup_elem(&rings, &ring_index);
	if (!ring || !read_rtp(skb, d, header, &payload))
		return NEXT;
	if (!within_limit(p, &r, now)) {
		__sync_fetch_and_add(&p->counts.limited, 1);
		return DROP;
	}
	if (!forget_sum(skb))
		return NEXT;

	// Any payload type is sampled, since G.711 may have a dynamic one.
	bool sampled = ((__u8 *)header)[3] % SAMPLE_EVERY == 0 && payload.size > HEAD_BYTES;
	struct observation *o = sampled ? reserve(skb, ring, &payload, SAMPLE_BYTES) : reserve(skb, ring, &payload, HEAD_BYTES);
	bool sent = rewrite(skb, d, &r, identification(header, &r.out));
	if (o) {
		o->stamp = skb->tstamp;
		o->label = r.label;
		o->counts = p->counts;
		o->size = payload.size;
		o->ttl = d->ttl;
		o->unsent = !sent;
		__builtin_memcpy((__u32 *)o->header, header, RTP_HEADER);
		bpf_ringbuf_submit(o, BPF_RB_NO_WAKEUP);
	} else {
		__sync_fetch_and_add(&p->counts.missed, 1);
	}
	return sent ? send(skb, &r) : DROP;
}

// Returns the pair that a datagram is for, if a call holds it.
static __always_inline struct pair *find_pair(const struct datagram *d)
{
	const volatile struct range *r = &first_range;

	if (!same_address(first_address, d->in.destination))
		r = bpf_map_lookup_elem(&ranges, d->in.destination);
	if (!r)
		return NULL;
	__u32 index = (bpf_ntohs(d->in.ports[1]) - r->first_port) / 2; // huge for a port below the range
	__u32 slot = r->first_slot + index;
	struct pair *p = index < r->pairs ? bpf_map_lookup_elem(&pairs, &slot) : NULL;

	return p && p->held ? p : NULL;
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

	if (!read_datagram(skb, &d))
		return NEXT;
	struct pair *p = find_pair(&d);
	if (!p)
		return NEXT;

	__u32 only = 0;
	const __u64 *lease_end = bpf_map_lookup_elem(&lease, &only);
	__u64 now = bpf_ktime_get_coarse_ns();
	if (!lease_end || now > *lease_end)
		return NEXT;

	bool rtp_port = bpf_ntohs(d.in.ports[1]) % 2 == 0;
	int verdict = rtp_port ? forward(skb, &d, p, now) : NEXT;
	// The stack would answer with Port Unreachable, on which some peers hang up.
	return verdict == NEXT && !has_socket(skb, &d) ? DROP : verdict;
}
