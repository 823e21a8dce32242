package target

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/goleak"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// zone is a DNS server on loopback, and a resolver that asks only it.
type zone struct {
	*Resolver
	t *testing.T

	mu      sync.Mutex // while it is held the server is silent
	records []dns.RR
	broken  bool
	queries int
}

func serveZone(t *testing.T, records ...string) *zone {
	z := &zone{t: t}
	z.set(records...)
	z.Resolver = serveDNS(t, z)
	return z
}

func serveDNS(t *testing.T, handler dns.Handler) *Resolver {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	started, stopped := make(chan struct{}), make(chan error)
	server := &dns.Server{PacketConn: conn, Handler: handler, NotifyStartedFunc: func() { close(started) }}
	go func() { stopped <- server.ActivateAndServe() }()
	<-started
	t.Cleanup(func() {
		equal(t, "stopping the server", errors.Join(server.Shutdown(), <-stopped), nil)
	})
	return NewResolver(netip.MustParseAddrPort(conn.LocalAddr().String()))
}

func (z *zone) set(records ...string) {
	z.mu.Lock()
	defer z.mu.Unlock()
	z.records, z.broken = nil, slices.Equal(records, []string{"SERVFAIL"})
	for _, text := range records {
		if record, err := dns.NewRR(text); err == nil {
			z.records = append(z.records, record)
		} else if !z.broken {
			z.t.Fatal(err)
		}
	}
}

func (z *zone) ServeDNS(w dns.ResponseWriter, query *dns.Msg) {
	z.mu.Lock()
	defer z.mu.Unlock()
	z.queries++
	reply := new(dns.Msg).SetRcode(query, dns.RcodeNameError)
	reply.Authoritative = true
	if z.broken {
		reply.Rcode = dns.RcodeServerFailure
	}
	for _, record := range z.records {
		if q := query.Question[0]; strings.EqualFold(record.Header().Name, q.Name) {
			reply.Rcode = dns.RcodeSuccess
			if record.Header().Rrtype == q.Qtype {
				reply.Answer = append(reply.Answer, record)
			}
		}
	}
	_ = w.WriteMsg(reply) // the asker may have gone
}

func (z *zone) asked() int {
	z.mu.Lock()
	defer z.mu.Unlock()
	return z.queries
}

var carrier = []string{
	"_sip._udp.b.test. SRV 20 0 5072 six.test.",
	"_sip._udp.b.test. SRV 10 0 5071 four.test.",
	"_sip._udp.b.test. SRV 5 0 5070 gone.test.",
	"_sips._tcp.b.test. SRV 0 0 5073 four.test.",
	"_sip._udp.closed.test. SRV 0 0 0 .",
	"closed.test. A 127.0.0.8",
	"b.test. A 127.0.0.9",
	"four.test. A 127.0.0.4",
	"six.test. AAAA ::1",
}

func TestRFC3263(t *testing.T) {
	z := serveZone(t, carrier...)
	for target, want := range map[Target]string{
		{Host: "b.test"}:                            "udp://127.0.0.4:5071 udp://[::1]:5072",
		{Host: "b.test", Port: 5060}:                "udp://127.0.0.9:5060",
		{Protocol: transport.TCP, Host: "b.test"}:   "tcp://127.0.0.9:5060",
		{Protocol: transport.TLS, Host: "b.test"}:   "tls://127.0.0.4:5073",
		{Protocol: transport.TLS, Host: "six.test"}: "tls://[::1]:5061",
		{Host: "127.0.0.1"}:                         "udp://127.0.0.1:5060",
		{Host: "closed.test"}:                       "",
		{Host: "unknown.test"}:                      "",
	} {
		text := fmt.Sprint(target)
		equal(t, text+" is not found", isNotFound(z.lookup(t.Context(), target).err), want == "")
		addrs := start(t, Config{Targets: []Target{target}, Resolver: z.Resolver}).Order()
		inOrder(t, text, addrs, want)
		if _, literal := target.Addr(); !literal && want != "" {
			equal(t, "name", addrs[0].Name, target.Host)
		}
	}
}

func TestSRVWeightIsForTheRecordNotEachAddress(t *testing.T) {
	z := serveZone(t, "_sip._udp.b.test. SRV 0 1 1 two.test.", "_sip._udp.b.test. SRV 0 3 2 one.test.",
		"two.test. A 127.0.0.1", "two.test. A 127.0.0.2", "one.test. A 127.0.0.3")
	g := start(t, Config{Targets: []Target{{Host: "b.test"}}, Resolver: z.Resolver})
	equal(t, "addresses", len(g.Order()), 3)
	shares(t, g, map[uint16]float64{1: 0.25, 2: 0.75})
}

func TestAnswersFollowDNSAndOutliveItsFaults(t *testing.T) {
	z := serveZone(t, "b.test. A 127.0.0.1")
	z.refresh, z.retry = time.Millisecond, time.Millisecond
	config := Config{Targets: []Target{{Host: "b.test"}}, Resolver: z.Resolver}
	g := start(t, config)
	inOrder(t, "at first", g.Order(), first)
	z.set("b.test. A 127.0.0.2")
	testenv.Eventually(t, "the new address", func() bool { return fmt.Sprint(g.Order()) == "["+second+"]" })

	z.set("SERVFAIL")
	before := z.asked()
	testenv.Eventually(t, "several failed look-ups", func() bool {
		inOrder(t, "while DNS fails", g.Order(), second)
		return z.asked() > before+100
	})
	heir := NewGroup(config, g)
	defer heir.Close()
	<-heir.Ready()
	inOrder(t, "in a group that starts meanwhile", heir.Order(), second)
	z.mu.Lock()
	inOrder(t, "while DNS is silent", g.Order(), second)
	z.mu.Unlock()

	z.set()
	testenv.Eventually(t, "the name go", func() bool { return g.Order() == nil })
}

// The net package reports the first error for a name that ends in a dot, and the last for any other.
func TestFaultIsNotHiddenByAnEmptyAnswer(t *testing.T) {
	for host, late := range map[string]uint16{"b.test.": dns.TypeA, "b.test": dns.TypeAAAA} {
		resolver := serveDNS(t, dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
			reply, asked := new(dns.Msg).SetRcode(query, dns.RcodeServerFailure), query.Question[0].Qtype
			if asked == dns.TypeAAAA {
				reply.Rcode, reply.Authoritative = dns.RcodeSuccess, true
			}
			if asked == late {
				time.Sleep(20 * time.Millisecond) // the other order must pass too
			}
			_ = w.WriteMsg(reply) // the asker may have gone
		}))
		if err := resolver.lookup(t.Context(), Target{Host: host, Port: 5060}).err; err == nil || isNotFound(err) {
			t.Errorf("%s gave %v, want the server's fault", host, err)
		}
	}
}

func TestClosingEndsQueriesThatAreNotAnswered(t *testing.T) {
	silent, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer silent.Close()
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	resolver := NewResolver(netip.MustParseAddrPort(silent.LocalAddr().String()))
	for range 2 {
		defer NewGroup(Config{Targets: []Target{{Host: "b.test", Port: 5060}}, Resolver: resolver}, nil).Close()
	}
	equal(t, "setting a deadline", silent.SetDeadline(time.Now().Add(time.Minute)), nil)
	for range 2 { // A and AAAA
		_, _, err := silent.ReadFrom(make([]byte, 512))
		equal(t, "reading a query", err, nil)
	}
}
