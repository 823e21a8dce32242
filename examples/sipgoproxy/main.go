// Sipgoproxy is a stateless SIP proxy on sipgo that sends every call to one next
// hop. The plugin relays the media, adds RTCP XR and keeps each call's record.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log"
	"net"
	"net/netip"
	"os"
	"os/signal"
	"syscall"

	"github.com/emiago/sipgo/sip"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/plugin"
	"github.com/xrsbc/xrsbc/store"
	"github.com/xrsbc/xrsbc/store/record"
)

func main() {
	listen, next := netip.MustParseAddrPort("127.0.0.1:5060"), netip.MustParseAddrPort("127.0.0.1:5080")
	flag.TextVar(&listen, "listen", listen, "the proxy's `address`")
	flag.TextVar(&next, "next", next, "the next hop's `address`")
	dataDir := flag.String("data-dir", "", "the `folder` that keeps the records")
	redisURL := flag.String("redis", "", "the `URL` of a Redis to publish them to")
	flag.Parse()
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(listen))
	if err != nil {
		log.Fatal(err)
	}
	if err := serve(conn, next, *dataDir, *redisURL); err != nil {
		log.Fatal(err)
	}
}

// serve forwards messages until the process is told to stop.
func serve(conn *net.UDPConn, next netip.AddrPort, dataDir, redisURL string) (err error) {
	self := conn.LocalAddr().(*net.UDPAddr).AddrPort()
	layer := sip.NewTransportLayer(net.DefaultResolver, sip.NewParser(), nil)

	xr, err := plugin.New(plugin.Config{
		Media: mediarelay.Config{Addresses: []netip.Addr{self.Addr()}, Forwarder: mediarelay.ForwarderUserspace},
		Store: store.Config{Dir: dataDir, Redis: store.RedisConfig{URL: redisURL}},

		SIPAddress: self,
		OnEnd:      printRecord,
	})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, xr.Close(context.Background())) }()
	layer.OnMessage(func(msg sip.Message) {
		if msg.Via() == nil {
			return
		}
		if refusal := xr.Forward(msg); refusal != nil {
			send(conn, refusal, refusal.Destination())
			return
		}
		send(conn, msg, route(msg, self, next))
	})

	stopped, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	failed := make(chan error, 1)
	go func() { failed <- layer.ServeUDP(conn) }()
	log.Print("listening on ", self)
	select {
	case <-stopped.Done():
		return nil
	case err := <-failed:
		return err
	}
}

// route edits a message as RFC 3261 §16.11 says, and returns where it goes.
func route(msg sip.Message, self, next netip.AddrPort) string {
	switch m := msg.(type) {
	case *sip.Response:
		m.RemoveHeader("Via")
	case *sip.Request:
		uri := sip.Uri{Host: self.Addr().String(), Port: int(self.Port()), UriParams: sip.HeaderParams{{K: "lr"}}}
		branch := m.Via().Params.GetOr("branch", sip.RFC3261BranchMagicCookie) + ".proxy"
		m.RemoveHeader("Route")
		m.PrependHeader(&sip.RecordRouteHeader{Address: uri}, &sip.ViaHeader{
			ProtocolName: "SIP", ProtocolVersion: "2.0", Transport: "UDP",
			Host: uri.Host, Port: uri.Port, Params: sip.HeaderParams{{K: "branch", V: branch}},
		})
		if m.Source() != next.String() {
			return next.String()
		}
	}
	return msg.Destination()
}

func send(conn *net.UDPConn, msg sip.Message, destination string) {
	to, err := net.ResolveUDPAddr("udp", destination)
	if err == nil {
		_, err = conn.WriteTo([]byte(msg.String()), to)
	}
	if err != nil {
		log.Printf("sending to %q: %q", destination, err)
	}
}

func printRecord(call *record.Call) {
	line, _ := json.Marshal(call) // a record always marshals
	fmt.Printf("%s\n", line)
}
