package report

import (
	"encoding/json"
	"io"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/google/go-cmp/cmp"

	"github.com/xrsbc/xrsbc/store/record"
)

var start = time.Date(2026, 3, 1, 9, 30, 0, 0, time.UTC)

func lossyCall() *record.Call {
	c := record.New(start, start.Add(2*time.Second), start.Add(92*time.Second))
	c.ID, c.Node, c.CallID = "01KJMBRX00AAAAAAAAAAAAAAAA", "sbc-1", "a84b4c76@example.net"
	c.From, c.To = `"Alice" <sip:+441632960001@example.net>`, "<sip:太郎@example.net>"
	c.End = record.End{Reason: record.Bye, By: new(record.Caller), SIPStatus: new(200)}
	c.MOSLQ = new(3.4)
	c.Verdict = &record.Verdict{Leg: record.Caller, Direction: new(record.Inbound), Cause: record.BurstLoss, Summary: "Bursts of loss."}
	c.Legs = []record.Leg{{
		Role: record.Caller, Trunk: "access", UserAgent: new("Phone/1.0"),
		Signalling: &record.Signalling{Transport: "udp", Remote: "203.0.113.5:5060"},
		Media: []record.Media{{
			Media: "audio", Local: new("198.51.100.1:10000"), Signalled: new("203.0.113.9:4000"), Remote: new("203.0.113.5:4000"),
		}},
		RTTMS: &record.Spread{Min: 10, Mean: 12.5, Max: 20},
		XR: record.XR{
			Requested: []string{"rcvr-rtt", "voip-metrics"}, Injected: []string{"voip-metrics"}, Stripped: []string{"pkt-loss-rle"},
			Violations: []record.Violation{{Token: "pkt-loss-rle", Rule: "deny", In: "sdp", Count: 2, Enforced: true}},
		},
	}}
	c.Streams = []record.Stream{{
		From: record.Caller, Media: "audio", SSRC: 0xbeef, Codec: new("PCMU"), ClockRate: new(uint32(8000)),
		Measured: record.Measured{
			PacketsExpected: 200, PacketsLost: 10, JitterMS: &record.MeanMax{Mean: 1.5, Max: 4},
			Bursts: 2, BurstDurationMS: new(100.0), BurstDensityPercent: 100,
			Scores: record.Scores{RFactor: new(70.0), MOSLQ: new(3.6)},
		},
		Reported: map[string]map[string]any{
			"rr":           {"packets_lost": int32(14), "jitter_ms": json.Number("2.5")},
			"voip-metrics": {"mos_lq": new(4.6), "mos_cq": nil},
		},
		Onward: &record.Onward{PacketsExpected: 160, PacketsLost: 4, Scores: record.Scores{MOSLQ: new(4.1)}},
	}}
	return c
}

func refusedCall() *record.Call {
	c := record.New(start, time.Time{}, start)
	c.ID, c.From = "01KJMBRX00BBBBBBBBBBBBBBBB", "sip:"+strings.Repeat("1", 40)+"@example.net"
	c.End = record.End{Reason: record.Policy, By: new(record.SBC), SIPStatus: new(488)}
	return c
}

func render(t *testing.T, write func(io.Writer, *record.Call) error, c *record.Call) string {
	t.Helper()
	var b strings.Builder
	if err := write(&b, c); err != nil {
		t.Fatal(err)
	}
	return b.String()
}

func TestCall(t *testing.T) {
	const want = `Call 01KJMBRX00AAAAAAAAAAAAAAAA
  From     "Alice" <sip:+441632960001@example.net>
  To       <sip:太郎@example.net>
  Call-ID  a84b4c76@example.net
  Started  2026-03-01 09:30:00 UTC on sbc-1
  Outcome  answered after 2.0s, lasted 1m30s; ended by the caller (bye)
  MOS      3.40 listening, unknown conversational
  Verdict  burst_loss, caller leg inbound
           Bursts of loss.

Leg to the caller, trunk access
  SIP peer      203.0.113.5:5060 over UDP (Phone/1.0)
  Media         audio from 203.0.113.5:4000 to 198.51.100.1:10000 (SDP gave 203.0.113.9:4000)
  Round trip    12.5 ms (10.0 to 20.0)
  XR requested  rcvr-rtt, voip-metrics
  XR received   none
  XR injected   voip-metrics
  XR stripped   pkt-loss-rle
  XR violation  pkt-loss-rle in SDP broke the deny rule ×2, enforced

Stream from the caller: audio, PCMU/8000, SSRC 0x0000beef
                      Measured at the SBC  Reported by receiver  Onward (inferred)
  Packets expected    200                  -                     160
  Lost                10 (5.0%)            14                    4 (2.5%)
  Discarded           unknown              unknown               -
  Jitter              1.5 ms (max 4.0)     2.5 ms                unknown
  R factor            70                   unknown               unknown
  MOS-LQ              3.60                 4.6                   4.10
  MOS-CQ              unknown              unknown               unknown
  Bursts              2, mean length 100 ms, density 100.0%; gap density 0.0%
  Receiver's reports  rr, voip-metrics
`
	if diff := cmp.Diff(want, render(t, Call, lossyCall())); diff != "" {
		t.Error(diff)
	}
}

func TestUnscoredCallIsNotCalledGood(t *testing.T) {
	got := render(t, Call, refusedCall())
	for _, want := range []string{"not answered (SIP 488); ended by the SBC (policy)", "none: no audio was scored"} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in\n%s", want, got)
		}
	}
}

func TestCaptureMayHaveMissedTheAnswer(t *testing.T) {
	c := record.New(start, time.Time{}, start)
	c.End.Reason = record.CaptureEnd
	if got := render(t, Call, c); !strings.Contains(got, "no answer seen; its end was not seen") {
		t.Error(got)
	}
}

func TestEndByAnUnknownPartyWasStillSeen(t *testing.T) {
	c := record.New(start, time.Time{}, start)
	c.End = record.End{Reason: record.Rejected, SIPStatus: new(486)}
	if got := render(t, Call, c); !strings.Contains(got, "not answered (SIP 486); ended (rejected)\n") {
		t.Error(got)
	}
}

func TestTable(t *testing.T) {
	const want = `ID                          ENDED (UTC)          FROM                      TO       DURATION  END         MOS-LQ  VERDICT
01KJMBRX00AAAAAAAAAAAAAAAA  2026-03-01 09:31:32  +441632960001             太郎     1m30s     bye         3.40    burst_loss, caller leg inbound
01KJMBRX00BBBBBBBBBBBBBBBB  2026-03-01 09:30:00  11111111111111111111111…  unknown  -         policy 488  -       -
`
	var b strings.Builder
	if err := Table(&b, []*record.Call{lossyCall(), refusedCall()}); err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(want, b.String()); diff != "" {
		t.Error(diff)
	}
}

func TestText(t *testing.T) {
	const want = `a\x1b[2J\r\n\t\x7f\u009b\u202e\xff "é" \`
	if got := Text("a\x1b[2J\r\n\t\x7f\u009b\u202e\xff \"é\" \\"); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

// Whatever a peer sends, each view keeps its lines and holds nothing that a
// terminal acts on, and the JSON still decodes to the same text.
func FuzzPeerTextStaysText(f *testing.F) {
	for _, seed := range []string{"\x1b]0;title\a", "a\r\nb\tc", "\u009b2J\x7f", "\u202egnp.exe\u2028", "\U000e0041", "\xff\x9b"} {
		f.Add(seed)
	}
	withText := func(s string) *record.Call {
		c := lossyCall()
		c.ID, c.Node, c.CallID, c.From, c.To, c.Verdict.Summary = s, s, s, s, s, s
		c.Legs[0].Trunk, c.Legs[0].UserAgent, c.Legs[0].XR.Stripped = s, &s, []string{s}
		c.Findings = []record.Finding{{Leg: record.Caller, Cause: record.Cause(s), Basis: record.Basis(s), Summary: s}}
		c.Streams[0].Reported["rr"]["not_believed"] = []string{s}
		c.Streams[0].Media, c.Streams[0].Codec, c.Streams[0].Reported["x"+s] = s, &s, nil
		return c
	}
	table := func(w io.Writer, c *record.Call) error { return Table(w, []*record.Call{c}) }
	f.Fuzz(func(t *testing.T, text string) {
		for _, write := range []func(io.Writer, *record.Call) error{Call, table, JSON[record.Call]} {
			got, tame := render(t, write, withText(text)), render(t, write, withText("x"))
			if strings.Count(got, "\n") != strings.Count(tame, "\n") ||
				strings.ContainsFunc(got, func(r rune) bool { return r != '\n' && unicode.In(r, unicode.C, unicode.Zl, unicode.Zp) }) {
				t.Errorf("%q", got)
			}
		}
		var back record.Call
		if err := json.Unmarshal([]byte(render(t, JSON, withText(text))), &back); err != nil || back.From != string([]rune(text)) {
			t.Errorf("decoded %q, %v", back.From, err)
		}
	})
}

func TestRestartsEncryptionAndPeersOwnReports(t *testing.T) {
	c := lossyCall()
	c.End = record.End{Reason: record.Recovered, By: new(record.SBC)}
	c.MeasurementGaps = []record.Gap{{From: start.Add(time.Minute), To: start.Add(62500 * time.Millisecond)}}
	c.Legs[0].Media[0].Encryption = new("AES_CM_128_HMAC_SHA1_80")
	c.Legs[0].Media[0].Refused = &record.Refused{From: "203.0.113.9:4000", Packets: 12, Remedy: "do this"}
	c.Legs[0].Report = map[string]map[string]any{"local": {"mos_lq": 4.1, "mos_cq": nil}, "remote": {"codec": "\u202ePCMU"}}
	var out strings.Builder
	if err := Call(&out, c); err != nil {
		t.Fatal(err)
	}
	got := strings.Join(strings.Fields(out.String()), " ")
	for _, want := range []string{
		"could not be resumed after a restart (recovered)", "Not measured 2.5s from 09:31:00 UTC",
		"Refused 12 packets from 203.0.113.9:4000 while the peer sent none; do this",
		"Encryption AES_CM_128_HMAC_SHA1_80", `Says it received mos_lq 4.1 Says it sent codec "\u202ePCMU"`,
	} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in:\n%s", want, &out)
		}
	}
}

func TestRunningTableKeepsItsColumns(t *testing.T) {
	var out strings.Builder
	table, short := NewRunningTable(&out), lossyCall()
	short.From = "<sip:1@example.net>"
	if table.Write(short) != nil || table.Write(lossyCall()) != nil {
		t.Fatal("writing failed")
	}
	lines := strings.Split(out.String(), "\n")
	if at := strings.Index(lines[0], "TO "); len(lines) != 4 || strings.Index(lines[1], "太郎") != at || strings.Index(lines[2], "太郎") != at {
		t.Errorf("want one heading and two rows in line:\n%s", &out)
	}
}
