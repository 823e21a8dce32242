package sdpxr_test

import (
	"fmt"
	"log"
	"net/netip"

	"github.com/xrsbc/xrsbc/sdpxr"
)

func Example() {
	body, err := sdpxr.Parse([]byte(`v=0
o=- 1 1 IN IP4 198.51.100.7
s=-
c=IN IP4 198.51.100.7
t=0 0
a=rtcp-xr:stat-summary=loss pkt-rcpt-times
m=audio 4000 RTP/AVP 0
`))
	if err != nil {
		log.Fatal(err)
	}
	access, core := sdpxr.DefaultPolicy(), sdpxr.DefaultPolicy()
	core.Deny = []sdpxr.Token{{Name: "pkt-rcpt-times"}}

	offer, err := sdpxr.Negotiate(body.Media[0], &access, &core)
	if err != nil {
		log.Fatal(err)
	}
	relay := netip.MustParseAddr("203.0.113.1")
	fmt.Printf("%s", body.Rewrite(relay, []sdpxr.Edit{{Port: 20000, XR: offer.Forward}}))
	fmt.Println("owed to the offerer:", offer.Offerer.Owed)
	// Output:
	// v=0
	// o=- 1 1 IN IP4 203.0.113.1
	// s=-
	// c=IN IP4 203.0.113.1
	// t=0 0
	// m=audio 20000 RTP/AVP 0
	// a=rtcp-xr:stat-summary=loss voip-metrics rcvr-rtt=all
	// owed to the offerer: [stat-summary=loss pkt-rcpt-times]
}
