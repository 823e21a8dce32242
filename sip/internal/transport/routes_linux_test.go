package transport

import (
	"fmt"
	"net/netip"
	"os"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

// A failure would end the call, or move it to another route, just as a standby takes it over.
func TestSendingFromAnAddressThatHasLeftIsOnlyALoss(t *testing.T) {
	const own = "198.18.0.1"
	peer := Addr{Protocol: UDP, AddrPort: netip.MustParseAddrPort("198.18.0.2:5060")}
	for _, nonlocalBind := range []string{"0", "1"} {
		t.Run(fmt.Sprint("ip_nonlocal_bind=", nonlocalBind), func(t *testing.T) {
			host := testenv.NewNamespace(t)
			host.IP("address add " + own + "/32 dev lo") // and so no route to the peer
			host.Do(func() {
				if err := os.WriteFile("/proc/sys/net/ipv4/ip_nonlocal_bind", []byte(nonlocalBind), 0o600); err != nil {
					t.Fatal(err)
				}
				n := serve(t, Config{}, "udp://"+own+":0")
				equal(t, "failures with the address", len(n.ask(peer, "1", "")), 1)
				host.IP("address del " + own + "/32 dev lo")
				equal(t, "failures without it", len(n.ask(peer, "2", "")), 0)
				equal(t, "messages counted as unsent", testutil.ToFloat64(n.metrics.unsent.WithLabelValues("udp")), 2)
			})
		})
	}
}
