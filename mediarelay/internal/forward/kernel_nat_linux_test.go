package forward

import (
	"net/netip"
	"testing"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

// source sends a packet, and returns from where the peer sees it come.
func (j journey) source() (from netip.AddrPort) {
	j.rtp[caller].send(j.next())
	j.eventually("a packet to reach the peer", func() bool {
		d, ok := new(receiver).receive(j.sink)
		from = d.from
		return ok
	})
	return from
}

// The first call's port is translated. The second's is not, and the third's is not even tracked.
const hostNAT = `table inet t {
	chain raw {
		type filter hook output priority raw
		udp sport 20004 notrack
	}
	chain out {
		type nat hook postrouting priority srcnat
		udp sport 20000 masquerade to :40000
	}
}`

func TestKernelLeavesTranslatedFlowsToTheSockets(t *testing.T) {
	t.Parallel()
	for _, ipv6 := range []bool{false, true} {
		for _, kernel := range []bool{false, true} {
			x := newCrossroads(t, ipv6)
			execute(t, x.relay, hostNAT, "nft", "-f", "-")
			log := new(testenv.Log)
			b := setup{x.network, kernel, Config{Logger: log.Logger()}}.start(t)
			for n, want := range []uint16{40000, 20002, 20004} {
				j := x.journey(b, uint16(n))
				for range 3 {
					equal(t, "source port", j.source().Port(), want)
				}
				if kernel && n > 0 {
					j.awaitGateway("eth0")
				}
			}
			if kernel {
				b.eventually("the flows to be placed", func() bool { return b.forwarder.Paths().Kernel == 2 })
				b.wantDetour(log, "NAT translates", 1)
			}
		}
	}
}

func TestKernelFollowsTheHostsNAT(t *testing.T) {
	t.Parallel()
	x := newCrossroads(t, false)
	sysctl(t, x.relay, "ipv6/conf/all/disable_ipv6=1") // or its late notices would stand in for the firewall's
	b := setup{network: x.network, kernel: true}.start(t)
	j := x.journey(b, 0)
	j.awaitGateway("eth0")
	execute(t, x.relay, hostNAT, "nft", "-f", "-")
	b.eventually("the flow to leave the kernel", func() bool { return b.forwarder.Paths().Kernel == 0 })
	j.discard()
	for range 3 {
		equal(t, "source port", j.source().Port(), 40000)
	}
	execute(t, x.relay, "flush ruleset", "nft", "-f", "-")
	j.awaitGateway("eth0")
}
