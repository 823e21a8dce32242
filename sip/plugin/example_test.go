package plugin_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"net/netip"
	"regexp"

	"github.com/emiago/sipgo/sip"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/plugin"
	"github.com/xrsbc/xrsbc/store/record"
)

// A proxy forwards an INVITE, and then the callee's refusal. examples/sipgoproxy
// is a whole program.
func Example() {
	xr, err := plugin.New(plugin.Config{
		Media: mediarelay.Config{
			Addresses: []netip.Addr{netip.MustParseAddr("127.0.0.1")},
			Forwarder: mediarelay.ForwarderUserspace,
			Logger:    slog.New(slog.DiscardHandler),
		},
		OnEnd: func(call *record.Call) {
			fmt.Println(call.From, call.End.Reason, "by the", *call.End.By, "with", *call.End.SIPStatus)
		},
	})
	if err != nil {
		log.Fatal(err)
	}

	const sdp = "v=0\r\no=- 1 1 IN IP4 127.0.0.2\r\ns=-\r\nc=IN IP4 127.0.0.2\r\nt=0 0\r\nm=audio 4000 RTP/AVP 0\r\n"
	invite, err := sip.ParseMessage(fmt.Appendf(nil, "INVITE sip:bob@example.com SIP/2.0\r\n"+
		"Via: SIP/2.0/UDP 127.0.0.2;branch=z9hG4bK1\r\nFrom: <sip:alice@example.com>;tag=1\r\nTo: <sip:bob@example.com>\r\n"+
		"Call-ID: 1\r\nCSeq: 1 INVITE\r\nContent-Type: application/sdp\r\nContent-Length: %d\r\n\r\n%s", len(sdp), sdp))
	if err != nil {
		log.Fatal(err)
	}
	if refusal := xr.Forward(invite); refusal != nil {
		log.Fatal(refusal) // a proxy sends it to the caller
	}
	fmt.Printf("%s\n", regexp.MustCompile(`(c=|a=rtcp-xr)[^\r]*`).FindAll(invite.Body(), -1))

	busy := sip.NewResponseFromRequest(invite.(*sip.Request), sip.StatusBusyHere, "Busy Here", nil)
	busy.SetSource("127.0.0.3:5060") // as sipgo does for what it receives
	xr.Forward(busy)

	if err := xr.Close(context.Background()); err != nil {
		log.Fatal(err)
	}
	// Output:
	// [c=IN IP4 127.0.0.1 a=rtcp-xr:voip-metrics rcvr-rtt=all]
	// sip:alice@example.com rejected by the callee with 486
}
