package transport

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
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

// A BYE or a refusal would end its call, and nothing could tell the other peer.
func TestADatagramIsDroppedIfItsAddressLeftWhileItWaited(t *testing.T) {
	const own = "198.18.0.1"
	for _, bound := range []string{own, "0.0.0.0"} {
		t.Run(bound, func(t *testing.T) {
			host := testenv.NewNamespace(t)
			host.IP("address add " + own + "/32 dev lo")
			host.Do(func() {
				l := must(Listen(Config{Listen: []Listener{listenerAt("udp://" + bound + ":5060")}}))
				defer l.Close()
				var handled []string
				l.handle = func(m *sipmsg.Message, _ []byte, _ Flow, _ time.Duration) { handled = append(handled, m.CallID()) }
				conn, s := must(net.Dial("udp", own+":5060")), l.sockets[0]
				defer conn.Close()
				for _, callID := range []string{"before", "after"} {
					must(conn.Write([]byte(request(plainVia, callID, ""))))
				}
				// The reader's goroutine would be in another namespace.
				read := func() {
					data, control := make([]byte, sipmsg.MaxSize), make([]byte, controlSize)
					n, controlN, _, source, err := s.udp.ReadMsgUDPAddrPort(data, control)
					equal(t, "the error", err, nil)
					l.receiveDatagram(s, data[:n], control[:controlN], source, new(netip.AddrPort))
				}
				read()
				host.IP("address del " + own + "/32 dev lo")
				read()
				equal(t, "handled", fmt.Sprint(handled), "[before]")
			})
		})
	}
}
