package sip

import (
	"cmp"
	"crypto/tls"
	"log/slog"
	"net/netip"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/xrsbc/xrsbc/internal/setting"
	"github.com/xrsbc/xrsbc/internal/trace"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
	"github.com/xrsbc/xrsbc/store/record"
)

// Config configures a Server. Listen and Relay are required; the zero value of
// any other field selects the default that its comment gives.
type Config struct {
	Listen []Listener
	Mode   Mode
	Trunks []Trunk
	Routes []Route

	// TLS holds the certificate of the TLS listeners. Set ClientAuth and
	// ClientCAs to demand one of the peer too.
	TLS *tls.Config
	// Resolver is the DNS server that is asked about targets (the system's).
	Resolver netip.AddrPort

	Limits Limits
	Timers Timers

	// Relay carries the media. The Server does not close it.
	Relay *mediarelay.Relay
	// OnRecord is given the record of each call attempt, once, except for those
	// beyond 100 a second that are shed. It is called from many goroutines and
	// must not block.
	OnRecord func(*record.Call)
	// OnReport is given the body of each RFC 6035 report that a trunk sends by
	// PUBLISH or NOTIFY, and says whether it is valid. It must not block. If it is
	// nil, such requests are treated like any other.
	OnReport func(trunk string, body []byte) bool
	// OnDemotion is told when a trunk is demoted or restored. It must not block, or use the Server.
	OnDemotion func(Demotion)
	// Trace sees every valid SIP message, and the RTCP of every call. It is called
	// from many goroutines and must not block.
	Trace func(Trace)
	// Recorder is how the xrsbc command keeps traces. Other programs leave it nil, and use Trace.
	Recorder *trace.Recorder

	// OnState is given what is needed to restore a call, under its record's ID: when
	// it starts, is answered or changes, and at least every 30 s, but never after its
	// record. The state is self-contained, and holds any SRTP keys. OnState is called
	// from many goroutines and must not block.
	OnState func(id string, state []byte)
	// Restore holds the last state of each call that an earlier Server left without a
	// record, by ID. Listen resumes them before it reads any message, and gives those
	// that cannot go on a record with the reason [record.Recovered].
	Restore map[string][]byte
	// Secret signs a proxy's Path and Record-Route tokens, which outlive a restart
	// only if it does (a random one).
	Secret []byte

	Logger  *slog.Logger          // nil discards
	Metrics prometheus.Registerer // nil keeps none
}

// Listener is a socket on which the Server takes SIP.
type Listener struct {
	Transport Transport
	// Addr may have port 0, which picks a free one.
	Addr netip.AddrPort
	// Advertise replaces Addr's address in Via, Contact and Record-Route, for 1:1 NAT.
	Advertise netip.Addr
	// AdvertiseName is a host name that replaces both there. It is never looked up.
	AdvertiseName string
}

// Trunk is a neighbouring network: who may call from it, and where calls to it go.
type Trunk struct {
	// Name must be unique. Routes and records use it.
	Name string
	// Media holds the trunk's media address and XR policy. Its Name is ignored.
	Media mediarelay.Trunk

	// Sources may start calls. Of all trunks' sources, the most specific wins.
	Sources []Source
	// Targets are where calls to the trunk go. Unless they are Sources too,
	// they may send only OPTIONS and requests within a dialog.
	Targets []Target
	// Probe is the interval between OPTIONS requests to each target (none).
	Probe time.Duration
	// TLS verifies the TLS targets and may hold a certificate to show them
	// (the system's roots, and no certificate).
	TLS *tls.Config
	// Username and Password answer the trunk's digest challenges.
	Username, Password string
	// Register, unless nil, has the Server register with the trunk.
	Register *Register
	// Listener is the one of Config.Listen that new requests to the trunk leave from, or
	// its like in all but transport (the one that suits each target).
	Listener Listener
	// ForceRport is for peers behind NAT: UDP goes back to the address and port
	// that they send from, whatever their Via and Contact say, and a proxy adds
	// Path to their REGISTERs even if they do not offer it.
	ForceRport bool

	// Failover lists the final statuses from the trunk on which a call moves on to
	// the next target or trunk (408, 500, 502, 503 and 504, unless it is empty but not nil).
	Failover []int
	// Demote moves the trunk to the end of each list of routes while its calls are bad.
	Demote Demote

	// MaxCalls bounds the calls in progress from and to the trunk (no bound).
	MaxCalls int
	// CallsPerSecond bounds the new calls from and to the trunk (no bound).
	CallsPerSecond float64
	// Headers names further headers that a B2BUA passes from and to the trunk.
	// One that ends in "*" stands for all that start so.
	Headers []string
	Shaping Shaping
}

// Source is a range of addresses that belongs to a trunk.
type Source struct {
	Prefix netip.Prefix
	// Port 0 matches any. A connection comes from a port that the peer's system
	// picks, so there Port only tells apart trunks on one host, by the top Via.
	Port uint16
}

// Target is one next hop of a trunk.
type Target struct {
	Transport Transport
	// Host is an IP address, without brackets, or a DNS name.
	Host string
	// Port 0 means a name's SRV records or, failing those, the transport's usual port.
	Port uint16
	// Targets of the lowest Priority are tried first, and share calls by Weight.
	Priority, Weight uint16
}

// Route sends the calls of one trunk to another.
type Route struct {
	From, To string
	// Prefix limits the route to called numbers that start with it. The longest wins.
	// Separators in a telephone number do not count, so "1-800" is "1800". It is no
	// pattern: "33*" is an error unless Strip removes the star, and "33%2A" matches one.
	Prefix string
	// Strip characters are taken off the front of the number, then Prepend is put there.
	Strip   int
	Prepend string
	// Routes with the same From and Prefix make a list if they differ in To and in
	// Priority. A call tries its trunks in turn, the lowest Priority first.
	Priority int
}

// Limits bounds what a Server takes on.
type Limits struct {
	// Calls bounds the calls in progress (20,000).
	Calls int
	// Connections bounds the TCP and TLS connections that peers open (4,096).
	Connections int
	// RequestsPerSecond bounds the requests outside a dialog from one address (5,000).
	RequestsPerSecond float64
}

// Timers holds a Server's timeouts.
type Timers struct {
	// T1 is RFC 3261's estimate of the round trip; its other timers follow from it (500 ms).
	T1 time.Duration
	// Failover is how long a target may stay silent while others remain to be tried (8×T1).
	Failover time.Duration
	// PostDial is the same for a target that has sent 100 Trying and nothing more (3×Failover).
	PostDial time.Duration
	// Ring is how long a call may go with neither an answer nor a provisional response above 100 (3 minutes).
	Ring time.Duration
	// MaxDuration is how long a call may last from its answer (12 hours).
	MaxDuration time.Duration
	// MinSessionExpires is the shortest RFC 4028 session interval that is accepted (90 s).
	MinSessionExpires time.Duration
}

// Mode is the part that the Server plays in a call.
type Mode uint8

const (
	// B2BUA holds one dialog with each side, and hides each side's topology from the other.
	B2BUA Mode = iota
	// Proxy is a record-routing stateful proxy, which keeps Call-ID and tags.
	Proxy
)

var modeNames = []string{B2BUA: "b2bua", Proxy: "proxy"}

// String returns "b2bua" or "proxy".
func (m Mode) String() string { return setting.Name(m, modeNames) }

// UnmarshalText reads a mode's name in any letter case.
func (m *Mode) UnmarshalText(text []byte) error { return setting.Parse(m, modeNames, text) }

// Transport is a protocol that carries SIP.
type Transport uint8

// The transports.
const (
	UDP = Transport(transport.UDP)
	TCP = Transport(transport.TCP)
	TLS = Transport(transport.TLS)
)

// String returns "udp", "tcp" or "tls".
func (t Transport) String() string { return transport.Protocol(t).String() }

// UnmarshalText reads a transport's name in any letter case.
func (t *Transport) UnmarshalText(text []byte) error {
	return (*transport.Protocol)(t).UnmarshalText(text)
}

func (t Timers) withDefaults() Timers {
	t.T1 = cmp.Or(t.T1, setting.DefaultT1)
	t.Failover = cmp.Or(t.Failover, 8*t.T1)
	t.PostDial = cmp.Or(t.PostDial, 3*t.Failover)
	t.Ring = cmp.Or(t.Ring, setting.DefaultRing)
	t.MaxDuration = cmp.Or(t.MaxDuration, setting.DefaultMaxDuration)
	t.MinSessionExpires = cmp.Or(t.MinSessionExpires, setting.DefaultMinSessionExpires)
	return t
}

func (l Limits) withDefaults() Limits {
	l.Calls = cmp.Or(l.Calls, setting.DefaultCalls)
	l.Connections = cmp.Or(l.Connections, setting.DefaultConnections)
	l.RequestsPerSecond = cmp.Or(l.RequestsPerSecond, setting.DefaultRequestsPerSecond)
	return l
}
