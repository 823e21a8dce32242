//go:build linux

package test

import (
	"bytes"
	"fmt"
	"net/netip"
	"testing"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/store/record"
)

// A home is a host behind a NAT of its own.
type home struct {
	host
	router host
	wire   *sniffer
}

// newHome wires a router at 198.18.n.2 to the internet. It gives each flow a random
// port, and lets in only the replies to that flow.
func newHome(t *testing.T, internet host, n byte) home {
	t.Helper()
	h := home{host: host{testenv.NewNamespace(t), netip.MustParseAddr("192.168.1.2")}, router: attach(t, internet, n)}
	testenv.Join(
		testenv.End{In: h.router.namespace, Device: "lan", Prefixes: []string{"192.168.1.1/24"}},
		testenv.End{In: h.namespace, Device: "eth0", Prefixes: []string{"192.168.1.2/24"}})
	h.namespace.IP("route add default via 192.168.1.1")
	h.router.namespace.IP("route add default via " + h.router.addr.Prev().String())
	const nat = `add table ip home; add chain ip home out { type nat hook postrouting priority srcnat; };
add rule ip home out oifname eth0 masquerade fully-random`
	start(t, "nft", h.router.command(testenv.Program(t, "nft"), nat)).succeed()
	start(t, "sh", h.router.command("sh", "-c", "echo 1 >/proc/sys/net/ipv4/ip_forward")).succeed()
	h.wire = h.sniff(t)
	return h
}

// renumber gives the router the next public address, as a change of network would.
func (h *home) renumber() {
	was := h.router.addr
	h.router.addr = was.Next()
	h.router.namespace.IP("address flush dev eth0", "address add "+h.router.addr.String()+"/24 dev eth0", "route add default via "+was.Prev().String())
}

// tones counts the packets of G.711 that have reached the home and are not silence.
func (h home) tones() int {
	return len(h.wire.filter(func(d datagram) bool {
		const header = 12
		return d.isAudio() && bytes.Count(d.payload[header:], d.payload[header:header+1]) < 80
	}))
}

func TestPhonesBehindNATRegisterAndAreCalled(t *testing.T) {
	t.Parallel()
	internet := isolated(t)
	homes := [2]home{newHome(t, internet, 1), newHome(t, internet, 2)}
	internet.namespace.IP("address add 198.18.0.1/32 dev lo", "address add 198.18.0.2/32 dev lo")
	far := host{internet.namespace, netip.MustParseAddr("198.18.0.2")}
	registrar := runKamailioAt(t, far, far.freeAddr(t), "-n", "1", "-f", "testdata/registrar.cfg")
	s := checked.serveConfig(t, internet, fmt.Sprintf(`
sip: {mode: proxy, listen: ["udp://198.18.0.1:5060"]}
media: {address: 198.18.0.1, forwarder: userspace}
trunks:
  phones: {sources: [0.0.0.0/0], force_rport: true}
  registrar: {sources: ["%[1]s"], targets: ["udp://%[1]s"]}
routes: [{from: phones, to: registrar}]
`, registrar.sip))

	// Neither phone is told anything but its account, and neither has STUN or ICE.
	baresip := runBaresip(t, homes[0].host, `<sip:baresip@example.com>;auth_pass=secret;outbound="sip:198.18.0.1"`)
	linphone := runLinphone(t, homes[1].host, `
[proxy_0]
reg_proxy=<sip:198.18.0.1>
reg_identity=sip:linphone@198.18.0.1
reg_sendregister=1
[auth_info_0]
username=linphone
passwd=secret
`)
	registrar.expect(`registered baresip at .*@192\.168\.1\.2`)
	registrar.expect(`registered linphone at `)

	talk := func() {
		t.Helper()
		const second = 50 // packets
		before := [2]int{homes[0].tones(), homes[1].tones()}
		s.await(func() error {
			if b, l := homes[0].tones()-before[0], homes[1].tones()-before[1]; b < second || l < second {
				return fmt.Errorf("only %d more packets of tone have reached baresip and %d Linphone", b, l)
			}
			return nil
		})
	}
	baresip.enter("/dial sip:linphone@example.com")
	baresip.expect("Call established")
	talk()
	linphone.enter("terminate")
	baresip.expect("terminated")
	linphone.expect(`Call 1 with .* ended`)

	linphone.enter("call sip:baresip@198.18.0.1")
	baresip.expect("Incoming call")
	baresip.enter("/accept")
	linphone.expect(`Call 2 with .* connected`)
	talk()
	homes[0].renumber()
	baresip.enter("/reinvite")
	talk()
	linphone.enter("terminate")
	baresip.expect("(?s)terminated.*terminated")

	// Each call crosses twice, to the registrar and from it. Its challenge leaves no record.
	s.records(4)
	s.stop()
	for _, call := range s.records(4) {
		isChallenged := len(call.Attempts) == 2 && *call.Attempts[0].SIPStatus == 407
		if call.End.Reason != record.Bye || isChallenged != (call.Legs[0].Trunk == "phones") {
			t.Errorf("want a call that was hung up, and challenged if it came from a phone: %s", asJSON(call))
		}
	}
}
