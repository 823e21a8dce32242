package ng

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/goleak"

	"github.com/xrsbc/xrsbc/internal/bencode"
	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/store/record"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const patience = time.Minute

var (
	local  = testenv.SpareAddr()
	second = netip.MustParseAddr("127.0.0.2")
)

type (
	dict = bencode.Dict
	list = bencode.List
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// client plays the proxy. Unless a command says otherwise, it is for the call
// "call" from the caller "a".
type client struct {
	t       *testing.T
	conn    *net.UDPConn
	cookies int
}

func dial(t *testing.T, from netip.Addr, to netip.AddrPort) *client {
	t.Helper()
	conn, err := net.DialUDP("udp", &net.UDPAddr{IP: from.AsSlice()}, net.UDPAddrFromAddrPort(to))
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return &client{t: t, conn: conn}
}

func (c *client) write(datagram string) {
	c.t.Helper()
	_, err := c.conn.Write([]byte(datagram))
	must(c.t, err)
}

func (c *client) read() string {
	c.t.Helper()
	buffer := make([]byte, 1<<16)
	must(c.t, c.conn.SetReadDeadline(time.Now().Add(patience)))
	n, err := c.conn.Read(buffer)
	must(c.t, err)
	return string(buffer[:n])
}

func encode(verb string, keys ...dict) string {
	all := dict{"command": verb, "call-id": "call", "from-tag": "a"}
	for _, more := range keys {
		maps.Copy(all, more)
	}
	return string(bencode.Append(nil, all))
}

func (c *client) do(verb string, keys ...dict) dict {
	c.t.Helper()
	c.cookies++
	cookie := fmt.Sprint(c.cookies, " ")
	c.write(cookie + encode(verb, keys...))
	reply, err := bencode.Decode(strings.TrimPrefix(c.read(), cookie))
	must(c.t, err)
	return reply.(dict)
}

func (c *client) ok(verb string, keys ...dict) dict {
	c.t.Helper()
	reply := c.do(verb, keys...)
	if reply["result"] != "ok" || reply["warning"] != nil {
		c.t.Fatalf("%s: %v", verb, reply)
	}
	return reply
}

func (c *client) fails(want, verb string, keys ...dict) {
	c.t.Helper()
	reply := c.do(verb, keys...)
	if reason, _ := reply["error-reason"].(string); reply["result"] != "error" || !strings.Contains(reason, want) {
		c.t.Errorf("%s %v gave %v, want an error with %q", verb, keys, reply, want)
	}
}

// pass carries one phone's SDP to another.
func (c *client) pass(verb string, from, to *phone.Media, keys ...dict) string {
	c.t.Helper()
	sdp := c.ok(verb, append(keys, dict{"sdp": string(from.SDP())})...)["sdp"].(string)
	must(c.t, to.SetRemote([]byte(sdp)))
	return sdp
}

// connect sets up a call to the callee "b".
func (c *client) connect(keys ...dict) (a, b *phone.Media) {
	c.t.Helper()
	a, b = newPhone(c.t), newPhone(c.t)
	c.pass("offer", a, b)
	c.pass("answer", b, a, append(keys, dict{"to-tag": "b"})...)
	return a, b
}

func newPhone(t *testing.T) *phone.Media {
	t.Helper()
	m, err := phone.NewMedia(phone.MediaConfig{Address: local, XR: "a=rtcp-xr:voip-metrics"})
	must(t, err)
	t.Cleanup(func() { m.Close() })
	return m
}

// talk checks that packets cross in both directions.
func talk(t *testing.T, a, b *phone.Media, packets int) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	for _, pair := range [][2]*phone.Media{{a, b}, {b, a}} {
		before := len(pair[1].Received().RTP)
		must(t, pair[0].SendFast(ctx, packets))
		_, err := pair[1].WaitRTP(ctx, before+packets)
		must(t, err)
	}
}

// body is SDP for a peer that is sent nothing.
func body(profile string, attributes ...string) dict {
	lines := append([]string{"v=0", "o=- 1 1 IN IP4 127.0.0.1", "s=-", "c=IN IP4 127.0.0.1", "t=0 0", "m=audio 9 " + profile + " 0"}, attributes...)
	return dict{"sdp": strings.Join(lines, "\r\n") + "\r\n"}
}

var plain = body("RTP/AVP")

type rig struct {
	*client
	server  *Server
	records chan *record.Call
	// suspended is set if the server was left with its calls.
	suspended bool
}

// start runs a server. A test must take every record that it makes before shutdown.
func start(t *testing.T, cfg Config, media mediarelay.Config) *rig {
	t.Helper()
	media.Forwarder, media.Timeout = mediarelay.ForwarderUserspace, cmp.Or(media.Timeout, time.Hour)
	if cfg.Defaults == nil {
		cfg.Defaults = []mediarelay.Trunk{{Name: "default", Address: local, Policy: sdpxr.DefaultPolicy()}}
	}
	media.Addresses = append(media.Addresses, local)
	relay, err := mediarelay.New(media)
	must(t, err)
	r := &rig{records: make(chan *record.Call, 100)}
	cfg.Listen, cfg.Relay, cfg.Metrics = netip.AddrPortFrom(local, 0), relay, prometheus.NewRegistry()
	cfg.DeleteDelay, cfg.Grace = cmp.Or(cfg.DeleteDelay, time.Hour), cmp.Or(cfg.Grace, time.Hour)
	if cfg.OnRecord == nil {
		cfg.OnRecord = func(c *record.Call) { r.records <- c }
	}
	r.server, err = Listen(cfg)
	must(t, err)
	r.server.Serve()
	t.Cleanup(func() {
		if len(r.records) > 0 {
			t.Errorf("an extra record: %s", asJSON(<-r.records))
		}
		if r.suspended {
			return
		}
		r.server.Close()
		relay.Close()
		if calls := r.server.calls.Load(); calls != 0 || len(r.server.owners) > 0 {
			t.Errorf("%d calls and %d Call-IDs are left", calls, len(r.server.owners))
		}
	})
	r.client = dial(t, local, r.server.Addr())
	return r
}

func standard(t *testing.T) *rig { return start(t, Config{}, mediarelay.Config{}) }

// judge has each delete of an answered call judged as if some time had passed since it,
// in the latter half of which came all the RTP that was sent after mark.
func (r *rig) judge(mark time.Time, waited time.Duration) {
	for live := range r.server.Live(nil) {
		r.server.withCall(live.ID, func(c *call) {
			for _, b := range slices.Clone(c.branches) {
				if b.Connected && !b.Deleted.IsZero() && !b.closed {
					b.Deleted = mark.Add(-waited / 2)
					b.judge(mark.Add(waited / 2))
				}
			}
		})
	}
}

// ended lets the RTP be found to have stopped, and returns what record does.
func (r *rig) ended(tag, end string) *record.Call {
	r.t.Helper()
	if r.server.config().Grace == time.Hour {
		r.judge(time.Now(), 0)
	}
	return r.record(tag, end)
}

// record waits for a record, and checks its callee's tag and its "reason by status".
func (r *rig) record(tag, end string) *record.Call {
	r.t.Helper()
	select {
	case c := <-r.records:
		got := strings.ReplaceAll(fmt.Sprint(c.End.Reason, " ", asJSON(c.End.By), " ", asJSON(c.End.SIPStatus)), `"`, "")
		if got != end || c.Legs[1].Tag != tag {
			r.t.Errorf("the call to %q ended %q, want to %q and %q", c.Legs[1].Tag, got, tag, end)
		}
		if c.End.Detail == nil {
			r.t.Errorf("the end %q has no detail", got)
		}
		return c
	case <-time.After(patience):
		r.t.Fatal("no record")
		return nil
	}
}

func asJSON(v any) string {
	text, _ := json.Marshal(v) // records always marshal
	return string(text)
}

// at follows keys and indexes into a reply. It returns nil if there is nothing there.
func at(value any, path ...any) any {
	for _, step := range path {
		if i, ok := step.(int); ok {
			value = value.(list)[i]
		} else {
			d, _ := value.(dict)
			value = d[step.(string)]
		}
	}
	return value
}
