package mediarelay_test

import (
	"fmt"
	"log"
	"net/netip"
	"regexp"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
)

// The default policy asks both peers for reports. The callee knows nothing of
// XR, so the relay itself makes the VoIP metrics that the caller asks for.
func Example() {
	relay, err := mediarelay.New(mediarelay.Config{
		Addresses: []netip.Addr{netip.MustParseAddr("127.0.0.1")},
		Forwarder: mediarelay.ForwarderUserspace,
	})
	if err != nil {
		log.Fatal(err)
	}
	trunk := &mediarelay.Trunk{Name: "peers", Policy: sdpxr.DefaultPolicy()}
	session := relay.NewSession(mediarelay.SessionConfig{Caller: trunk, Callee: trunk})

	const head = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n"
	forCallee, err := session.Offer(mediarelay.Caller, []byte(head+"m=audio 4000 RTP/AVP 0\r\na=rtcp-xr:voip-metrics\r\n"))
	if err != nil {
		log.Fatal(err)
	}
	forCaller, err := session.Answer(mediarelay.Callee, []byte(head+"m=audio 5000 RTP/AVP 0\r\n"))
	if err != nil {
		log.Fatal(err)
	}
	session.Connect()

	attribute := regexp.MustCompile(`a=rtcp-xr[^\r]*`)
	fmt.Printf("offer: %s\nanswer: %s\n", attribute.Find(forCallee), attribute.Find(forCaller))
	fmt.Println("the caller asked for", session.Close().Legs[mediarelay.Caller].XR.Requested)
	relay.Close()
	// Output:
	// offer: a=rtcp-xr:voip-metrics rcvr-rtt=all
	// answer: a=rtcp-xr:voip-metrics rcvr-rtt=all
	// the caller asked for [voip-metrics]
}
