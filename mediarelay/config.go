package mediarelay

import (
	"log/slog"
	"net/netip"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/internal/setting"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/xr/emodel"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// Config sets up a [Relay]. Only Addresses is required.
type Config struct {
	// Node names this relay in records.
	Node string
	// Paired says that relays with other names restore this one's sessions, and this
	// one theirs. A restored SRTP stream then skips the indexes that they may use.
	Paired bool
	// Addresses holds every local address that a [Trunk] may use.
	Addresses []netip.Addr
	// MinPort and MaxPort bound the media ports; 10000 and 29999 by default.
	MinPort, MaxPort uint16
	Forwarder        Forwarder

	// PinName, if not empty, lets the kernel forwarder outlive the process. It is
	// any text that this node has at every start, and no other node on the host.
	PinName string
	// BPFFS is where a BPF file system is mounted; /sys/fs/bpf by default.
	BPFFS string
	// Lease is how long the kernel forwards without a process; five minutes by
	// default, and at least a second.
	Lease time.Duration

	// Timeout is how long an answered call may go without a packet from either
	// peer; one minute by default.
	Timeout time.Duration
	// HoldTimeout takes its place while no media line flows both ways; one hour
	// by default.
	HoldTimeout time.Duration

	Measure meter.Config
	// Codecs replaces E-model constants, by upper-case encoding name.
	Codecs map[string]emodel.Codec

	Logger  *slog.Logger
	Metrics prometheus.Registerer
}

// Trunk holds the media settings that a group of peers share. It must not be
// changed while a session uses it.
type Trunk struct {
	Name string
	// Address is the local address of this trunk's media; by default the first
	// of [Config.Addresses].
	Address netip.Addr
	// Advertise, if valid, takes the place of Address in SDP, for 1:1 NAT.
	Advertise netip.Addr
	Policy    sdpxr.Policy
	Transport
	// Codecs, if not empty, names the encodings allowed, in order of preference, as
	// "PCMA" or "opus/48000". DTMF, comfort noise, redundancy and retransmission need
	// no naming. A video line with none is declined; audio with none is [ErrNoCodec].
	Codecs []string
	// DistrustReports has nothing inferred from the RTCP of this trunk's peers.
	DistrustReports bool
}

// Side is one of the two peers of a session.
type Side uint8

// The sides of a session.
const (
	Caller = Side(packet.Caller)
	Callee = Side(packet.Callee)
)

// String returns "caller" or "callee".
func (s Side) String() string { return packet.Side(s).String() }

// Other returns the opposite side.
func (s Side) Other() Side { return Side(packet.Side(s).Other()) }

// Forwarder says where RTP is forwarded.
type Forwarder uint8

// The settings of [Forwarder].
const (
	ForwarderAuto      Forwarder = iota // in the kernel where that is possible
	ForwarderKernel                     // by an eBPF program, or New fails
	ForwarderUserspace                  // through sockets
)

var forwarderNames = []string{ForwarderAuto: "auto", ForwarderKernel: "kernel", ForwarderUserspace: "userspace"}

func (f Forwarder) String() string { return setting.Name(f, forwarderNames) }

// UnmarshalText reads "auto", "kernel" or "userspace", in any letter case.
func (f *Forwarder) UnmarshalText(text []byte) error { return setting.Parse(f, forwarderNames, text) }
