package forward

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"

	"github.com/xrsbc/xrsbc/internal/packet"
)

// Totals is what a forwarder has done, and the state of its ports.
type Totals struct {
	// Kernel and Userspace count the packets forwarded, and Dropped the others but keep-alives.
	Kernel, Userspace, Dropped int64
	// MinPort and MaxPort bound the ports that can be used, and Free counts those of each address that are not.
	MinPort, MaxPort int
	Free             map[netip.Addr]int
}

func (f *forwarder) Totals() Totals {
	m := f.metrics
	t := Totals{
		Kernel: sum(m.kernel), Userspace: sum(m.userspace), Free: map[netip.Addr]int{},
		Dropped: sum(m.stranger, m.invalid, m.srtp, m.noDestination, m.forbidden, m.loop, m.sendFailed, m.rateLimit, m.overflow),
	}
	for addr, r := range f.ports.ranges {
		t.MinPort, t.MaxPort = int(r.first), int(r.first)+2*len(r.owners)-1
		r.mu.Lock()
		t.Free[addr] = 2 * len(r.free)
		r.mu.Unlock()
	}
	return t
}

func sum(counters ...prometheus.Counter) (total int64) {
	for _, c := range counters {
		var m dto.Metric
		_ = c.Write(&m) // a counter always can
		total += int64(m.GetCounter().GetValue())
	}
	return total
}

// Port describes one of a side's ports.
type Port struct {
	// Signalled is the peer's address by its SDP, and Remote where its packets come from, as far as is known.
	Local, Signalled, Remote netip.AddrPort
	// Heard is when the peer last sent to the port; zero if it has not.
	Heard time.Time
	// Errors counts the datagrams that were not forwarded, keep-alives aside.
	Errors int64
}

// Ports returns a side's RTP port, and its RTCP port.
func (l *Link) Ports(side packet.Side) (ports [2]Port) {
	l.mu.Lock()
	defer l.mu.Unlock()
	g := &l.legs[side]
	for c, k := range g.latches {
		local := netip.AddrPortFrom(g.local.Addr(), g.local.Port()+uint16(c))
		ports[c] = Port{Local: local, Signalled: k.signalled, Remote: cmp.Or(k.source, k.signalled), Errors: int64(g.errors[c].Load())}
		if k.heard != 0 {
			ports[c].Heard = origin.Add(k.heard)
		}
	}
	return ports
}

// NoteBadRTCP adds to a side's errors a datagram that the Handler could not decrypt.
func (l *Link) NoteBadRTCP(from packet.Side) { l.legs[from].errors[rtcpChannel].Add(1) }
