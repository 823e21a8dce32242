// Package forward moves media between the two sides of a call: it owns the
// ports, decides whom to believe and where to send, and tells a Handler what
// passed.
//
// Both forwarders use the same sockets and the same latching. The kernel one
// also hands each RTP flow whose source is known to an eBPF program.
package forward

import (
	"errors"
	"log/slog"
	"net/netip"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// ErrNoPorts means that the ports, or the process's descriptors, have run out.
var ErrNoPorts = errors.New("no media port is free")

// Config sets up a Forwarder.
type Config struct {
	// Addresses are the local addresses on which links may be opened.
	Addresses []netip.Addr
	// MinPort and MaxPort bound, inclusively, the ports used on each address.
	MinPort, MaxPort uint16
	// PinFolder is a folder in a BPF file system, made if need be, where this
	// node alone keeps what is to outlive the process. If empty, nothing does.
	PinFolder string
	// Lease is how long the kernel then goes on forwarding. NewKernel needs one.
	Lease time.Duration
	// Unlimited turns the rate limits off, to measure what the forwarder can do.
	Unlimited bool
	Logger    *slog.Logger
	// Metrics is left untouched by a constructor that fails.
	Metrics prometheus.Registerer
}

// A Forwarder relays the media of many calls.
type Forwarder interface {
	// Open binds a pair of ports for each side, on that side's local address.
	// Nothing passes until the sides are configured. It never waits for a Handler.
	Open(spec Spec, h Handler) (*Link, error)
	// Totals returns what has been done since the start, and the state of the ports.
	Totals() Totals
	// Paths returns which way RTP is going now, and why.
	Paths() Paths
	// Restored stops the forwarding that an earlier process left in the kernel.
	Restored()
	// Suspend is like Close, but leaves pinned flows to run until their lease ends.
	Suspend() error
	// Close closes every link that is still open and releases everything.
	Close() error
}

// Spec describes a link to be opened.
type Spec struct {
	// Local holds each side's address, and its RTP port; 0 for any.
	Local [2]netip.AddrPort
	// Call is the same for the links of one call, which never send to each other.
	Call string
	// OnLatch, if not nil, is called when RTP is first found to come from a source
	// that the SDP does not give. It must not block or use the link.
	OnLatch func()
	// OnRefusal, likewise, is called when a side's Refusal has lasted for about a second.
	OnRefusal func()
}

// A Handler is told what a Link accepted. A link makes one call at a time, on
// a goroutine that other links share, so a call should be brief. A panic is
// recovered and counted.
type Handler interface {
	// RTP is called for each packet of a side, in order of arrival. A few are held back
	// until more come, or until Collect. The observation is reused.
	RTP(from packet.Side, o *meter.Observation)
	// RTCP is called after the RTP that arrived before it. It returns what to
	// forward, of any length, or nil, and may edit datagram but not keep it.
	RTCP(from packet.Side, at time.Time, datagram []byte) []byte
	// Unsent is called, after RTP, for each of those packets that did not leave for the
	// other side. The time is that of its arrival.
	Unsent(to packet.Side, at time.Time)
}

// Peer is what signalling knows of one side. The zero Peer accepts nothing and
// is sent nothing.
type Peer struct {
	// RTP and RTCP come from the SDP. They are invalid if unknown or a host
	// name, and have the unspecified address for old-style hold.
	RTP, RTCP netip.AddrPort
	// Offered is the RTP address in an offer that awaits its answer. Media is
	// accepted from there too (RFC 3264 §8.3.1), but not yet sent there.
	Offered netip.AddrPort
	// Signalling is the address that the peer's SIP comes from.
	Signalling netip.Addr
	// Advertised is our address as this peer knows it.
	Advertised netip.Addr
	// Mux is true if the peer takes RTCP on its RTP port (RFC 5761).
	Mux   bool
	Latch Latch
	// Opaque is true if the peer sends something other than RTP, such as UDPTL
	// or BFCP. All of it is forwarded and none of it measured.
	Opaque bool
	// Cipher is set if we terminate this peer's SRTP. A link with one on either
	// side stays on the sockets.
	Cipher Cipher
	// Terminal is set if we answer this peer's ICE checks or DTLS handshake.
	Terminal *Terminal
}

// Latch says from where a peer's media is accepted and to where it is sent.
type Latch uint8

const (
	// LatchSignalled learns the source from the SDP's or the signalling IP
	// address, and sends to it; until then, to the SDP address.
	LatchSignalled Latch = iota
	// LatchAsymmetric learns likewise, but always sends to the SDP address.
	LatchAsymmetric
	// LatchAny learns the source from any address, and sends to it.
	LatchAny
	// LatchOff accepts from, and sends to, the SDP's address and port only.
	LatchOff
	// LatchNAT is like LatchSignalled. But while the SDP's address is private and
	// nothing has come from a signalled one, it learns from any run of RTP.
	LatchNAT
	// LatchHandover is like LatchAny, and moves to any new source of RTP as soon as the old one pauses.
	LatchHandover
)
