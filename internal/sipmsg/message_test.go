package sipmsg

import (
	"net/netip"
	"strings"
	"testing"
)

var source = netip.MustParseAddrPort("127.0.0.9:7000")

func lines(m *Message) []string {
	var all []string
	for name, value := range m.Headers() {
		all = append(all, name+": "+value)
	}
	return all
}

func TestLists(t *testing.T) {
	m := mustParse(t, options+"k: timer ,100REL\r\nRoute: \"a, b\" <sip:a,b@c.invalid>,<sip:d.invalid>\r\nSupported: path\r\nroute: <sip:e.invalid>\r\n\r\n")
	equal(t, "Supported", m.List("Supported"), []string{"timer", "100REL", "path"})
	equal(t, "tokens", []bool{m.HasToken("Supported", "100rel"), m.HasToken("Supported", "time")}, []bool{true, false})
	m.Push("Route", "<sip:f.invalid>")
	for _, want := range []string{"<sip:f.invalid>", `"a, b" <sip:a,b@c.invalid>`, "<sip:d.invalid>", "<sip:e.invalid>", ""} {
		equal(t, "first", m.First("Route"), want)
		equal(t, "popped", m.Pop("Route"), want)
	}
	equal(t, "Route remains", m.Has("Route"), false)
}

func TestEditsLeaveTheOriginalAlone(t *testing.T) {
	m := &Message{Method: Invite, URI: "sip:b.invalid"}
	for _, name := range []string{"Via", "privacy", "A", "B", "PRIVACY", "a"} {
		m.Add(name, "1")
	}
	before := lines(m)
	c := m.Clone()
	c.Del("Privacy")
	c.Set("A", "2")
	c.Push("Record-Route", "2")
	c.Push("Via", "2")
	c.Copy(m, "b")
	equal(t, "clone", lines(c), []string{"Via: 2", "Via: 1", "Record-Route: 2", "A: 2", "B: 1", "B: 1"})
	equal(t, "original", lines(m), before)
}

func TestNoTextAddsALine(t *testing.T) {
	const text = "a\r\nX: 1\nY: 2\r"
	req, resp := &Message{Method: text, URI: text}, &Message{Status: 200, Reason: text}
	for _, m := range []*Message{req, resp} {
		m.Add(text, text)
		m.Add("content-length", "9")
		wire := string(m.Bytes())
		equal(t, "line ends", []int{strings.Count(wire, "\r"), strings.Count(wire, "\n")}, []int{4, 4})
	}
	equal(t, "quoted", Quote("a\"\\\r\n"), `"a\"\\  "`)
	equal(t, "parameter", Params("").With("tag", "a;b=c"), `;tag="a;b=c"`)
}

func TestNewResponse(t *testing.T) {
	req := mustParse(t, options+"v: SIP/2.0/TCP c.invalid\r\nTimestamp: 5\r\nSubject: no\r\n\r\n")
	equal(t, "response", string(NewResponse(req, 486, "t1").Bytes()), "SIP/2.0 486 Busy Here\r\n"+
		"Via: SIP/2.0/UDP 127.0.0.1:5999;branch=z9hG4bK1\r\nVia: SIP/2.0/TCP c.invalid\r\n"+
		"From: <sip:1000@a.invalid>;tag=f1\r\nTo: <sip:2000@b.invalid>;tag=t1\r\n"+
		"Call-ID: c1\r\nCSeq: 1 OPTIONS\r\nContent-Length: 0\r\n\r\n")
	trying := NewResponse(req, 100, "")
	equal(t, "100", []string{trying.ToTag(), trying.Get("Timestamp")}, []string{"", "5"})
	req.Set("To", "<sip:b.invalid>;TAG=old")
	equal(t, "To in a dialog", NewResponse(req, 200, "t1").Get("To"), "<sip:b.invalid>;TAG=old")
}

func TestStatelessTag(t *testing.T) {
	tag := StatelessTag(mustParse(t, options))
	equal(t, "the ACK's tag", StatelessTag(mustParse(t, strings.ReplaceAll(options, "OPTIONS", "ACK"))), tag)
	if StatelessTag(mustParse(t, strings.Replace(options, "c1", "c2", 1))) == tag {
		t.Error("another call has the same tag")
	}
}

func TestMarkSource(t *testing.T) {
	for _, c := range []struct{ source, via, want string }{
		{"127.0.0.9:7000", "127.0.0.9:5060;branch=b", "127.0.0.9:5060;branch=b"},
		{"127.0.0.9:7000", "a.invalid;branch=b", "a.invalid;branch=b;received=127.0.0.9"},
		{"127.0.0.9:7000", "127.0.0.9;RPORT;branch=b", "127.0.0.9;branch=b;received=127.0.0.9;rport=7000"},
		{"127.0.0.9:7000", "127.0.0.9;received=127.0.0.66", "127.0.0.9;received=127.0.0.9"},
		{"[::1]:7000", `127.0.0.9;x="a,b;rport"`, `127.0.0.9;x="a,b;rport";received=::1`},
	} {
		m := &Message{Method: Options, URI: "sip:b.invalid"}
		m.Add("Via", "SIP/2.0/UDP "+c.via+", SIP/2.0/UDP next.invalid;rport")
		m.MarkSource(netip.MustParseAddrPort(c.source))
		equal(t, c.via, m.List("Via"), []string{"SIP/2.0/UDP " + c.want, "SIP/2.0/UDP next.invalid;rport"})
	}
}

func TestRetryAfter(t *testing.T) {
	for value, seconds := range map[string]float64{"120": 120, "18 (lunch)": 18, "5;duration=60": 5, "": 0, "-1": 0, "99999999999": 0} {
		m := &Message{Status: 503}
		m.Add("Retry-After", value)
		delay, _ := m.RetryAfter()
		equal(t, value, delay.Seconds(), seconds)
	}
}
