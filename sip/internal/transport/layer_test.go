package transport

import (
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/internal/sipmsg/sipmsgtest"
	"github.com/xrsbc/xrsbc/internal/testenv"
)

// quietHost is for tests that count refusals.
var quietHost = testenv.SpareAddr().String()

func secured(config *tls.Config) Config {
	return Config{ServerTLS: config, ClientTLS: func(netip.AddrPort) *tls.Config { return config }}
}

func TestExchange(t *testing.T) {
	config := secured(testenv.NewAuthority(t).Config("127.0.0.1", "::1"))
	for _, protocol := range protocolNames {
		for _, host := range []string{"127.0.0.1", "[::1]"} {
			listen := protocol + "://" + host + ":0"
			t.Run(listen, func(t *testing.T) {
				a, b := serve(t, config, listen), serve(t, config, listen)
				const burst = 50
				for i := range burst {
					a.ask(b.addr(), strconv.Itoa(i), "")
				}
				sources := map[Flow]bool{}
				for i := range burst {
					req := b.next()
					equal(t, "request", req.CallID(), strconv.Itoa(i))
					sources[req.from] = true
					b.answer(req)
					equal(t, "response", a.next().CallID(), strconv.Itoa(i))
				}
				equal(t, "flows used", len(sources), 1)

				large := strings.Repeat("x", 60000)
				a.ask(b.addr(), "large", large)
				equal(t, "large body intact", string(b.next().Body) == large, true)
			})
		}
	}
}

func TestRFC4475OnTheWire(t *testing.T) {
	for _, protocol := range []string{"udp", "tcp"} {
		t.Run(protocol, func(t *testing.T) {
			n := serve(t, Config{}, protocol+"://"+quietHost+":0")
			p := connect(t, quietHost, n.addr())
			for _, c := range sipmsgtest.Cases() {
				if c.Datagram && protocol != "udp" {
					continue
				}
				p.send(c.Text)
				if c.Status != 0 {
					p.expect(fmt.Sprint("SIP/2.0 ", c.Status))
				} else if !c.Drop {
					equal(t, c.Name+" is handed up next", strings.HasPrefix(n.next().CallID(), c.Name), true)
				}
			}
			n.awaitRefusals("start_line", dropped, 1) // bigcode
			n.awaitRefusals("header", dropped, 1)     // scalarlg
			n.awaitRefusals("version", answered, 1)   // badvers
		})
	}
}

func TestPingIsAnswered(t *testing.T) {
	for _, protocol := range []string{"udp", "tcp"} {
		n := serve(t, Config{}, protocol+"://127.0.0.1:0")
		p := connect(t, "127.0.0.1", n.addr())
		p.send("\r\n\r\n")
		p.expect("\r\n")
		p.send("\r\n")
		p.send(request(plainVia, "c1", ""))
		n.answer(n.next())
		p.expect("SIP/2.0 200") // and no pong for a pong
	}
}

func TestBurstOfDatagramsKeepsItsOrderAndSources(t *testing.T) {
	n := serve(t, Config{}, "udp://127.0.0.1:0")
	peers := []*peer{connect(t, "127.0.0.2", n.addr()), connect(t, "127.0.0.3", n.addr())}
	const burst = 3*maxBatch + 1
	for i := range burst {
		peers[i%2].send(request(plainVia, strconv.Itoa(i), strings.Repeat("x", burst-i)))
	}
	next := map[netip.AddrPort]int{addrPort(peers[0].LocalAddr()): 0, addrPort(peers[1].LocalAddr()): 1}
	for range burst {
		got := n.next()
		i := next[got.from.Remote]
		equal(t, "the Call-ID", got.CallID(), strconv.Itoa(i))
		equal(t, "the body's length", len(got.Body), burst-i)
		next[got.from.Remote] += 2
	}
}

func TestSourceFilter(t *testing.T) {
	trunk := netip.MustParseAddr("127.0.0.2")
	config := Config{Admit: func(_ Protocol, source netip.AddrPort) bool { return source.Addr() == trunk }}
	for _, protocol := range []string{"udp", "tcp"} {
		n := serve(t, config, protocol+"://"+quietHost+":0")
		if stranger := connect(t, "127.0.0.3", n.addr()); protocol == "udp" {
			stranger.send(request(plainVia, "stranger", ""))
		} else {
			stranger.expectClosed()
		}
		n.awaitRefusals("source", dropped, 1)
		connect(t, trunk.String(), n.addr()).send(request(plainVia, "trunk", ""))
		equal(t, "first message", n.next().CallID(), "trunk")
	}
}

func TestReaderOutlivesAPanic(t *testing.T) {
	l := must(Listen(Config{Listen: []Listener{listenerAt("udp://127.0.0.1:0")}}))
	defer l.Close()
	handled := make(chan string, 2)
	l.Serve(func(m *sipmsg.Message, _ []byte, _ Flow, _ time.Duration) {
		handled <- m.CallID()
		panic("fault")
	})
	p := connect(t, "127.0.0.1", Addr{AddrPort: l.Listeners()[0].Addr})
	for _, id := range []string{"c1", "c2"} {
		p.send(request(plainVia, id, ""))
		equal(t, "handled", take(t, handled), id)
	}
}

func TestUDPResponseGoesToTheViaPortWithoutRport(t *testing.T) {
	n := serve(t, Config{}, "udp://127.0.0.1:0")
	listening, sending := connect(t, "127.0.0.2", n.addr()), connect(t, "127.0.0.2", n.addr())
	via := fmt.Sprintf("SIP/2.0/UDP a.invalid:%d;maddr=127.0.0.3", addrPort(listening.LocalAddr()).Port())
	sending.send(request(via, "c1", ""))
	n.answer(n.next())
	listening.expect("SIP/2.0 200 OK\r\nVia: " + via + ";received=127.0.0.2\r\n")
}

func TestWildcardAnswersFromTheAddressCalled(t *testing.T) {
	for _, c := range []struct{ listen, from, called string }{
		{"udp://0.0.0.0:0", "127.0.0.1", "127.0.0.7"},
		{"tcp://0.0.0.0:0", "127.0.0.1", "127.0.0.7"},
		{"udp://[::]:0", "::1", "::1"},
	} {
		t.Run(c.listen, func(t *testing.T) {
			n := serve(t, Config{}, c.listen)
			to := n.addr()
			to.AddrPort = netip.AddrPortFrom(netip.MustParseAddr(c.called), to.AddrPort.Port())
			p := connect(t, c.from, to)
			p.send(request(plainVia, "c1", ""))
			req := n.next()
			equal(t, "our address", n.advertised(req.from), to.AddrPort)
			equal(t, "is local", n.IsLocal(to.AddrPort), true)
			n.answer(req)
			p.expect("SIP/2.0 200")

			out := must(n.Flow(Addr{Protocol: to.Protocol, AddrPort: req.from.Remote}, netip.Addr{}))
			equal(t, "source of a new flow", out.Local.Addr().String(), c.from)
		})
	}
}

func TestRequestsLeaveFromTheRightListener(t *testing.T) {
	for _, protocol := range []string{"udp", "tcp"} {
		n := serve(t, Config{}, protocol+"://127.0.0.2:0", protocol+"://127.0.0.1:0", protocol+"://127.0.0.3:0")
		far := serve(t, Config{}, protocol+"://127.0.0.1:0")
		for prefer, want := range map[netip.Addr]int{netip.MustParseAddr("127.0.0.3"): 2, {}: 1} {
			n.Send(must(n.Flow(far.addr(), prefer)), []byte(request(plainVia, "c1", "")), nil)
			source, listener := far.next().from.Remote, n.Listeners()[want].Addr
			equal(t, "source address", source.Addr(), listener.Addr())
			equal(t, "from the listener's port", source == listener, protocol == "udp")
		}
		for _, to := range []Addr{{TLS, far.addr().AddrPort, ""}, {far.addr().Protocol, netip.MustParseAddrPort("[::1]:5060"), ""}} {
			if f, err := n.Flow(to, netip.Addr{}); err == nil {
				t.Errorf("flow %v with no listener for it", f)
			}
		}
	}
}

func TestAdvertise(t *testing.T) {
	listener := Listener{Protocol: TCP, Addr: netip.MustParseAddrPort("127.0.0.1:0"), Advertise: netip.MustParseAddr("127.9.9.9")}
	n := serve(t, Config{Listen: []Listener{listener}})
	f := must(n.Flow(n.addr(), netip.Addr{}))
	public := fmt.Sprint("127.9.9.9:", f.Local.Port())
	equal(t, "Via", n.Via(f, "b"), "SIP/2.0/TCP "+public+";branch=b;rport")
	equal(t, "URI", n.URI(f).String(), "sip:"+public+";transport=tcp")
	equal(t, "advertised is local", n.IsLocal(netip.MustParseAddrPort(public)), true)
	equal(t, "bound is local", n.IsLocal(f.Local), true)
	equal(t, "other is local", n.IsLocal(netip.AddrPortFrom(netip.MustParseAddr("127.0.0.2"), f.Local.Port())), false)
}

func TestOversizedDatagramFails(t *testing.T) {
	n := serve(t, Config{}, "udp://127.0.0.1:0")
	if err := take(t, n.ask(n.addr(), "c1", strings.Repeat("x", 70000))); !strings.Contains(err.Error(), "too long") {
		t.Error(err)
	}
}

func TestFailedListenFreesWhatItBound(t *testing.T) {
	_, taken := listenTCP(t)
	addr := freeTCP(t)
	for _, bad := range []Listener{{Protocol: TCP, Addr: taken.AddrPort}, {Protocol: TLS, Addr: netip.MustParseAddrPort("127.0.0.1:0")}, {}} {
		if _, err := Listen(Config{Listen: []Listener{{Protocol: TCP, Addr: addr.AddrPort}, bad}}); err == nil {
			t.Fatalf("listening on %v", bad)
		}
		must(net.Listen("tcp", addr.AddrPort.String())).Close()
	}
}

func TestAdvertiseAName(t *testing.T) {
	n := serve(t, Config{Listen: []Listener{{Protocol: TCP, Addr: netip.MustParseAddrPort("127.0.0.1:0"), Name: "sbc.example.net"}}})
	f := must(n.Flow(n.addr(), netip.Addr{}))
	port := f.Local.Port()
	equal(t, "Via", n.Via(f, "b"), fmt.Sprintf("SIP/2.0/TCP sbc.example.net:%d;branch=b;rport", port))
	equal(t, "URI", n.URI(f).String(), fmt.Sprintf("sip:sbc.example.net:%d;transport=tcp", port))
	for uri, own := range map[sipmsg.URI]bool{
		{Host: "SBC.example.net.", Port: port}: true, {Host: "sbc.example.net"}: true, {Host: "127.0.0.1", Port: port}: true,
		{Host: "sbc.example.net", Port: port + 1}: false, {Host: "example.net", Port: port}: false, {}: false,
	} {
		equal(t, uri.String()+" being ours", n.IsOwn(uri), own)
	}
}

func TestFlowFromOneOfSeveralListeners(t *testing.T) {
	one, wildcard := Listener{Addr: netip.MustParseAddrPort("127.0.0.1:0")}, Listener{Addr: netip.MustParseAddrPort("0.0.0.0:0")}
	n := serve(t, Config{Listen: []Listener{one, one, wildcard}})
	peer, host := Addr{AddrPort: netip.MustParseAddrPort("127.0.0.2:9")}, one.Addr.Addr()
	for _, l := range n.Listeners() {
		equal(t, "the local address", must(n.FlowFrom(l.Addr, peer, host)).Local, netip.AddrPortFrom(host, l.Addr.Port()))
	}
	equal(t, "with no choice", must(n.FlowFrom(netip.AddrPort{}, peer, host)).Local, n.Listeners()[0].Addr)
}
