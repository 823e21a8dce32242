//go:build linux

package test

import (
	"fmt"
	"os"
	"testing"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/store/record"
)

func TestNoRouteIsTheSBCsFault(t *testing.T) {
	t.Parallel()
	for _, forwarder := range []string{"userspace", "kernel"} {
		for name, delivered := range map[string]int{"from the start": 0, "from mid-call": 50} {
			t.Run(forwarder+" "+name, func(t *testing.T) {
				t.Parallel()
				call := callWithoutRoute(t, forwarder, delivered)
				if v := call.Verdict; v == nil || v.Cause != record.SBCDrop || v.Leg != record.Callee || *v.Direction != record.Outbound {
					t.Errorf("want the verdict sbc_drop, callee outbound: %s", asJSON(call))
				}
				// G.107 gives G.711 under 2 when half of it is lost, and here it is three quarters.
				if call.MOSLQ == nil || *call.MOSLQ >= 2 {
					t.Errorf("want a score under 2: %s", asJSON(call))
				}
			})
		}
	}
}

// callWithoutRoute delivers some packets, takes away the SBC's route to the callee's
// media address, and has both ends send for 3 s more. Signalling uses another address.
func callWithoutRoute(t *testing.T, forwarder string, delivered int) *record.Call {
	t.Helper()
	ctx, middle := deadline(t), isolated(t)
	callerHost, calleeHost := attach(t, middle, 1), attach(t, middle, 2)
	gateway := host{calleeHost.namespace, calleeHost.addr.Next()}
	gateway.namespace.IP(fmt.Sprintf("address add %s/24 dev eth0", gateway.addr))
	middle.do(func() { // or the callee's packets would be refused along with the route
		for _, device := range []string{"all", "eth2"} {
			must(t, os.WriteFile("/proc/sys/net/ipv4/conf/"+device+"/rp_filter", []byte("0"), 0))
		}
	})
	callee := calleeHost.agent(t)
	s := checked.serveConfig(t, middle, deepBuffer+fmt.Sprintf(`
sip: {listen: ["udp://198.18.1.1:0", "udp://198.18.2.1:0"]}
media: {address: 198.18.1.1, forwarder: %s}
trunks:
  access: {sources: [198.18.1.2]}
  core: {targets: ["udp://%s"], media: {address: 198.18.2.1}}
routes: [{from: access, to: core}]
`, forwarder, callee.Addr()))

	c := &conversation{callerMedia: callerHost.media(t, phone.MediaConfig{}), calleeMedia: gateway.media(t, phone.MediaConfig{})}
	connect := func() { must(t, c.connect(ctx, line{callerHost.agent(t), callee, s.sip})) }
	if delivered > 0 {
		connect()
		must(t, c.talk(ctx, delivered))
	}
	middle.namespace.IP(fmt.Sprint("route add unreachable ", gateway.addr))
	if delivered == 0 {
		connect()
	}
	const undelivered = 150
	must(t, c.send(ctx, undelivered))
	_, err := c.callerMedia.WaitRTP(ctx, delivered+undelivered)
	must(t, err)
	must(t, c.caller.HangUp(ctx))
	return s.records(1)[0]
}
