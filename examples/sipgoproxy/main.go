// Sipgoproxy is a stateless SIP proxy that sends every call to one next hop.
// This file is plain sipgo; xr.go relays the media and adds RTCP XR.
package main

import (
	"flag"
	"log"
	"net"
	"net/netip"

	"github.com/emiago/sipgo/sip"
)

func main() {
	listen, next := netip.MustParseAddrPort("127.0.0.1:5060"), netip.MustParseAddrPort("127.0.0.1:5080")
	flag.TextVar(&listen, "listen", listen, "the proxy's `address`")
	flag.TextVar(&next, "next", next, "the next hop's `address`")
	flag.Parse()
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(listen))
	if err != nil {
		log.Fatal(err)
	}
	xr, err := newMedia(listen.Addr())
	if err != nil {
		log.Fatal(err)
	}
	self := sip.Uri{Host: listen.Addr().String(), Port: conn.LocalAddr().(*net.UDPAddr).Port, UriParams: sip.HeaderParams{{K: "lr"}}}
	layer := sip.NewTransportLayer(net.DefaultResolver, sip.NewParser(), nil)
	layer.OnMessage(func(msg sip.Message) {
		if msg.Via() == nil || msg.CallID() == nil || msg.CSeq() == nil {
			return
		}
		fromCallee := msg.Source() == next.String()
		if err := xr.pass(msg, fromCallee); err != nil {
			log.Print(err)
			return
		}
		if to, err := net.ResolveUDPAddr("udp", route(msg, self, next, fromCallee)); err == nil {
			_, _ = conn.WriteTo([]byte(msg.String()), to) // the sender retransmits
		}
	})
	log.Print("listening on ", conn.LocalAddr())
	log.Fatal(layer.ServeUDP(conn))
}

// route edits a message as RFC 3261 §16.11 says, and returns where it goes.
func route(msg sip.Message, self sip.Uri, next netip.AddrPort, fromCallee bool) string {
	msg.SetDestination("")
	switch m := msg.(type) {
	case *sip.Response:
		m.RemoveHeader("Via")
	case *sip.Request:
		branch := m.Via().Params.GetOr("branch", sip.RFC3261BranchMagicCookie) + ".proxy"
		m.RemoveHeader("Route")
		m.PrependHeader(&sip.RecordRouteHeader{Address: self}, &sip.ViaHeader{
			ProtocolName: "SIP", ProtocolVersion: "2.0", Transport: "UDP",
			Host: self.Host, Port: self.Port, Params: sip.HeaderParams{{K: "branch", V: branch}},
		})
		if !fromCallee {
			return next.String()
		}
	}
	return msg.Destination()
}
