package ng

import (
	"fmt"
	"net/netip"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/xrsbc/xrsbc/internal/bencode"
	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/internal/setting"
	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/store/record"
)

func TestScoresHaveKamailiosUnits(t *testing.T) {
	rec := &record.Call{Legs: []record.Leg{{RTTMS: &record.Spread{Mean: 10}}, {RTTMS: &record.Spread{Mean: 30}}}}
	stream := record.Stream{
		From: record.Callee, StartedAt: time.Unix(1000, 0),
		Measured: record.Measured{
			PacketsExpected: 500, PacketsReceived: 475, PacketsLost: 25, JitterMS: &record.MeanMax{Mean: 3.2},
			Scores: record.Scores{MOSLQ: new(4.0), MOSCQ: new(3.86)},
		},
		Timeline: []record.Interval{
			{PacketsExpected: 250, MOSLQ: new(4.41)},
			{OffsetMS: 5000},
			{OffsetMS: 10_000, PacketsExpected: 250, PacketsLost: 25, MOSLQ: new(3.1), RTTMS: new(40.0)},
		},
	}
	want := `{"average MOS":{"MOS":39,"jitter":3,"packet loss":5,"round-trip time":40000,"round-trip time leg":30000,"samples":2},` +
		`"cumulative loss":25,"highest MOS":{"MOS":44,"packet loss":0,"reported at":1000},` +
		`"lowest MOS":{"MOS":31,"packet loss":10,"reported at":1010,"round-trip time":40000},"packets":475}`
	if got := asJSON(sourceScores(rec, stream)); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

// TestRepliesMatchRtpengine holds the same conversation with both.
func TestRepliesMatchRtpengine(t *testing.T) {
	reference, r := startRtpengine(t), standard(t)
	a, b := newPhone(t), newPhone(t)
	if diff := cmp.Diff(converse(t, reference, a, b), converse(t, r.client, a, b)); diff != "" {
		t.Errorf("(-rtpengine +xrsbc):\n%s", diff)
	}
	r.ended("b", "bye caller null")
}

func converse(t *testing.T, c *client, a, b *phone.Media) (heard []any) {
	heard = append(heard, c.do("ping"), c.do("query"), c.do("answer", plain, toB), c.do("delete"), c.do("delete", flags("fatal")))
	c.write("x d7:command")
	heard = append(heard, strings.Contains(c.read(), "6:result5:error"))

	c.pass("offer", a, b, dict{"label": "A"})
	c.pass("answer", b, a, toB, dict{"label": "B"})
	talk(t, a, b, 5)
	heard = append(heard, c.do("list"), c.do("delete", dict{"from-tag": "stranger"}))
	for _, verb := range []string{"query", "delete"} {
		stats := c.ok(verb)
		heard = append(heard, at(stats, "totals", "RTP", "packets"), at(stats, "totals", "RTP", "bytes"),
			at(stats, "totals", "RTCP", "packets"), at(stats, "SSRC") != nil)
		for _, tag := range []string{"a", "b"} {
			media := at(stats, "tags", tag, "medias", 0)
			heard = append(heard, at(stats, "tags", tag, "label"), at(media, "index"), at(media, "type"))
			for _, key := range []string{"SSRC", "endpoint", "advertised endpoint", "local address", "family"} {
				heard = append(heard, at(media, "streams", 0, key))
			}
		}
	}
	return heard
}

func startRtpengine(t *testing.T) *client {
	t.Helper()
	program, addr := testenv.Program(t, "rtpengine"), netip.AddrPortFrom(local, testenv.FreePort(t))
	c := dial(t, local, addr)
	// Its own default for media is a range in which other tests keep ports for later.
	cmd := exec.Command(program, "--config-file=none", "--foreground", "--log-stderr", "--table=-1", "--interface="+local.String(),
		fmt.Sprint("--listen-ng=", addr), fmt.Sprint("--port-min=", setting.DefaultMinPort), fmt.Sprint("--port-max=", setting.DefaultMaxPort))
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill() // fails only if it has exited
		_ = cmd.Wait()         // reports the signal
	})
	for giveUp := time.Now().Add(patience); time.Now().Before(giveUp); time.Sleep(10 * time.Millisecond) {
		_, _ = c.conn.Write(bencode.Append([]byte("0 "), dict{"command": "ping"})) // refused until it is up
		must(t, c.conn.SetReadDeadline(giveUp))
		if _, err := c.conn.Read(make([]byte, 100)); err == nil {
			return c
		}
	}
	t.Fatal("rtpengine did not start")
	return nil
}
