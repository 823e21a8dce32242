package plugin

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/pion/rtp"
	"go.uber.org/goleak"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/store/record"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// patience is how long a test waits for what must come.
const patience = 30 * time.Second

// rig is a plugin with a real relay, and two phones for which a test does the signalling.
type rig struct {
	*Plugin
	t          *testing.T
	address    netip.Addr
	records    chan *record.Call
	callID     string
	alice, bob *party
}

func newRig(t *testing.T, cfg Config) *rig {
	t.Helper()
	r := &rig{t: t, address: testenv.SpareAddr(), records: make(chan *record.Call, 1000), callID: "call"}
	cfg.Media.Addresses, cfg.Media.Forwarder = []netip.Addr{r.address}, mediarelay.ForwarderUserspace
	cfg.Media.Logger = slog.New(slog.DiscardHandler)
	if cfg.OnEnd == nil {
		cfg.OnEnd = func(rec *record.Call) { r.records <- rec }
	}
	var err error
	r.Plugin, err = New(cfg)
	must(t, err)
	t.Cleanup(r.close)
	r.alice, r.bob = r.party("alice"), r.party("bob")
	return r
}

func (r *rig) close() {
	r.t.Helper()
	must(r.t, r.Close(context.Background()))
	if table := &r.table; len(table.calls) > 0 || table.running != 0 || table.ended.Len() > 0 {
		r.t.Errorf("left in the table: %d legs, %d running, %d ended", len(table.calls), table.running, table.ended.Len())
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// party is a phone with an IP address of its own. Its name is also its tag.
type party struct {
	name     string
	socket   *net.UDPConn
	sequence uint16
}

func (r *rig) party(name string) *party {
	socket, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(testenv.SpareAddr(), 0)))
	must(r.t, err)
	r.t.Cleanup(func() { socket.Close() })
	return &party{name: name, socket: socket}
}

func (p *party) addr() netip.AddrPort { return p.socket.LocalAddr().(*net.UDPAddr).AddrPort() }

func (p *party) source() string { return netip.AddrPortFrom(p.addr().Addr(), 5060).String() }

func (p *party) sdp(attributes ...string) string {
	return fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 %[1]s\r\ns=-\r\nc=IN IP4 %[1]s\r\nt=0 0\r\nm=audio %d RTP/AVP 0\r\n%s",
		p.addr().Addr(), p.addr().Port(), strings.Join(append(attributes, ""), "\r\n"))
}

// parse returns a message as sipgo's transports deliver it.
func (r *rig) parse(from *party, head, body string) sip.Message {
	r.t.Helper()
	if body != "" && !strings.Contains(head, "Content-Type") {
		head += "\nContent-Type: application/sdp"
	}
	head = fmt.Sprintf("%s\nUser-Agent: %s's phone\nContent-Length: %d\n\n", head, from.name, len(body))
	msg, err := sip.ParseMessage([]byte(strings.ReplaceAll(head, "\n", "\r\n") + body))
	must(r.t, err)
	msg.SetSource(from.source())
	msg.SetTransport("UDP")
	return msg
}

// request makes one within a dialog, or outside any if to is nil.
func (r *rig) request(from, to *party, method string, cseq int, body string, headers ...string) *sip.Request {
	r.t.Helper()
	toTag := ""
	if to != nil {
		toTag = ";tag=" + to.name
	}
	head := fmt.Sprintf(`%[1]s sip:1000@example.com SIP/2.0
Via: SIP/2.0/UDP %[2]s;branch=z9hG4bK%[3]d
From: "A name" <sip:%[4]s@example.com>;tag=%[4]s
To: <sip:1000@example.com>%[5]s
Call-ID: %[6]s
CSeq: %[3]d %[1]s`, method, from.source(), cseq, from.name, toTag, r.callID)
	return r.parse(from, strings.Join(append([]string{head}, headers...), "\n"), body).(*sip.Request)
}

func (r *rig) response(from *party, req *sip.Request, status int, body string, headers ...string) *sip.Response {
	r.t.Helper()
	head := fmt.Sprintf("SIP/2.0 %d Reason\n%s\n%s\nTo: <sip:1000@example.com>;tag=%s\n%s\n%s",
		status, req.Via(), req.From(), cmp.Or(tag(req.To().Params), from.name), req.CallID(), req.CSeq())
	return r.parse(from, strings.Join(append([]string{head}, headers...), "\n"), body).(*sip.Response)
}

// forward returns the body that goes on, as the next hop would read it from the wire.
func (r *rig) forward(msg sip.Message) string {
	r.t.Helper()
	if refusal := r.Forward(msg); refusal != nil {
		r.t.Fatalf("refused with %s", refusal)
	}
	sent, err := sip.ParseMessage([]byte(msg.String()))
	must(r.t, err)
	if !bytes.Equal(sent.Body(), msg.Body()) || len(sent.Body()) == 0 && len(sent.GetHeaders("Content-Type")) > 0 {
		r.t.Fatalf("the headers do not fit the body:\n%s", msg)
	}
	return string(sent.Body())
}

func (r *rig) refused(req *sip.Request, status int) *sip.Response {
	r.t.Helper()
	refusal := r.Forward(req)
	if refusal == nil || refusal.StatusCode != status || refusal.Reason == "" {
		r.t.Fatalf("want status %d, got %v", status, refusal)
	}
	return refusal
}

// invite forwards Alice's first INVITE, and returns it as it goes on.
func (r *rig) invite(body string) *sip.Request {
	r.t.Helper()
	req := r.request(r.alice, nil, "INVITE", 1, body)
	r.forward(req)
	return req
}

// connect sets up a plain call, and returns the SDP that each phone was sent.
func (r *rig) connect() (forAlice, forBob string) {
	r.t.Helper()
	req := r.invite(r.alice.sdp())
	forAlice = r.forward(r.response(r.bob, req, 200, r.bob.sdp()))
	r.forward(r.request(r.alice, r.bob, "ACK", 1, ""))
	return forAlice, string(req.Body())
}

var mediaAddress = regexp.MustCompile(`(?s)c=IN IP4 (\S+).*m=audio (\d+)`)

// wantAudio has a phone send a packet where the SDP that it was given says, which
// must be the relay, and waits for another phone to receive it.
func (r *rig) wantAudio(from *party, given string, to *party) {
	r.t.Helper()
	match := mediaAddress.FindStringSubmatch(given)
	if match == nil || match[1] != r.address.String() {
		r.t.Fatalf("%s was not given the relay's address:\n%s", from.name, given)
	}
	port, _ := strconv.Atoi(match[2])
	from.sequence++
	packet, err := (&rtp.Packet{
		Header:  rtp.Header{Version: 2, SSRC: uint32(from.addr().Port()), SequenceNumber: from.sequence, Timestamp: 160 * uint32(from.sequence)},
		Payload: make([]byte, 160),
	}).Marshal()
	must(r.t, err)
	_, err = from.socket.WriteToUDPAddrPort(packet, netip.AddrPortFrom(r.address, uint16(port)))
	must(r.t, err)
	must(r.t, to.socket.SetReadDeadline(time.Now().Add(patience)))
	for got := make([]byte, 1500); !bytes.HasPrefix(got, packet); {
		if _, err := to.socket.Read(got); err != nil {
			r.t.Fatalf("%s does not hear %s: %v", to.name, from.name, err)
		}
	}
}

func (r *rig) wantDeclined(body string) {
	r.t.Helper()
	if match := mediaAddress.FindStringSubmatch(body); match == nil || match[1] != "0.0.0.0" || match[2] != "0" {
		r.t.Fatalf("this should decline the media:\n%s", body)
	}
}

// wantEnd waits for a record, and checks its reason, who ended it and its status, with - for unknown.
func (r *rig) wantEnd(want string) *record.Call {
	r.t.Helper()
	select {
	case rec := <-r.records:
		by, status := "-", "-"
		if rec.End.By != nil {
			by = string(*rec.End.By)
		}
		if rec.End.SIPStatus != nil {
			status = strconv.Itoa(*rec.End.SIPStatus)
		}
		if got := fmt.Sprint(rec.End.Reason, " ", by, " ", status); got != want {
			r.t.Fatalf("the call ended as %q, want %q", got, want)
		}
		if rec.End.Detail == nil {
			r.t.Errorf("the end %q has no detail", want)
		}
		return rec
	case <-time.After(patience):
		r.t.Fatalf("no record came; want %q", want)
		return nil
	}
}

// wantNoMoreRecords closes the plugin, which hands over whatever it holds.
func (r *rig) wantNoMoreRecords() {
	r.t.Helper()
	r.close()
	if len(r.records) > 0 {
		r.t.Fatalf("one more record: %+v", <-r.records)
	}
}

// hangUp ends an answered call, which must be the last.
func (r *rig) hangUp(callee *party) *record.Call {
	r.t.Helper()
	if len(r.records) > 0 {
		r.t.Fatalf("the call has ended already: %+v", <-r.records)
	}
	r.forward(r.request(r.alice, callee, "BYE", 1000, ""))
	defer r.wantNoMoreRecords()
	return r.wantEnd("bye caller 200")
}
