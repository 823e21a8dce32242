package sip_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/netip"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/sip"
	"github.com/xrsbc/xrsbc/store/record"
)

// A B2BUA sends calls for +44 from one trunk to another. A peer dials a number that has no route.
func Example() {
	loopback := netip.MustParseAddr("127.0.0.1")
	relay, err := mediarelay.New(mediarelay.Config{Addresses: []netip.Addr{loopback}, Forwarder: mediarelay.ForwarderUserspace})
	if err != nil {
		log.Fatal(err)
	}
	media, records := mediarelay.Trunk{Policy: sdpxr.DefaultPolicy()}, make(chan *record.Call, 1)
	server, err := sip.Listen(sip.Config{
		Listen: []sip.Listener{{Transport: sip.TCP, Addr: netip.AddrPortFrom(loopback, 0)}},
		Trunks: []sip.Trunk{
			{Name: "access", Media: media, Sources: []sip.Source{{Prefix: netip.MustParsePrefix("127.0.0.0/8")}}},
			{Name: "core", Media: media, Targets: []sip.Target{{Transport: sip.TCP, Host: "127.0.0.1", Port: 5080}}},
		},
		Routes:   []sip.Route{{From: "access", To: "core", Prefix: "+44"}},
		Relay:    relay,
		OnRecord: func(call *record.Call) { records <- call },
	})
	if err != nil {
		log.Fatal(err)
	}

	peer, err := net.Dial("tcp", server.Addrs()[0].Addr.String())
	if err != nil {
		log.Fatal(err)
	}
	fmt.Fprintf(peer, "INVITE sip:+15550100@example.com SIP/2.0\r\nVia: SIP/2.0/TCP %[1]s;branch=z9hG4bK1\r\nMax-Forwards: 70\r\n"+
		"From: <sip:alice@example.com>;tag=1\r\nTo: <sip:+15550100@example.com>\r\nCall-ID: 1\r\nCSeq: 1 INVITE\r\n"+
		"Contact: <sip:%[1]s;transport=tcp>\r\nContent-Length: 0\r\n\r\n", peer.LocalAddr())
	call := <-records
	fmt.Println(call.Legs[0].Trunk, call.To, call.End.Reason, *call.End.SIPStatus)

	peer.Close()
	if err := server.Shutdown(context.Background()); err != nil {
		log.Fatal(err)
	}
	relay.Close()
	// Output: access sip:+15550100@example.com rejected 404
}
