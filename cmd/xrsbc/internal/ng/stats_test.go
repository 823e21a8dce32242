package ng

import (
	"fmt"
	"net/netip"
	"os/exec"
	"slices"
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

	ours, theirs := r.ok("statistics")["statistics"], reference.ok("statistics")["statistics"]
	checkKeysAreAmong(t, "", ours, theirs)
	for _, path := range [][]any{
		{"currentstatistics", "sessionsown"}, {"totalstatistics", "managedsessions"}, {"totalstatistics", "regularterminatedsessions"},
		{"totalstatistics", "onewaystreams"}, {"controlstatistics", "totaloffercount"}, {"controlstatistics", "totalanswercount"},
		{"controlstatistics", "proxies", 0, "deletecount"}, {"interfaces", 0, "address"}, {"interfaces", 0, "ports", "used"},
	} {
		if at(ours, path...) != at(theirs, path...) {
			t.Errorf("%v is %v, and in rtpengine %v", path, at(ours, path...), at(theirs, path...))
		}
	}
	// rtpengine adds these up only once a second.
	if totals := at(ours, "totalstatistics"); at(totals, "relayedpackets") != int64(10) || at(totals, "relayedbytes") != int64(10*172) {
		t.Errorf("ten packets of 172 bytes gave %v", totals)
	}
}

func converse(t *testing.T, c *client, a, b *phone.Media) (heard []any) {
	heard = append(heard, c.do("ping"), c.do("query"), c.do("answer", plain, toB), c.do("delete"), c.do("delete", flags("fatal")))
	c.write("x d7:command")
	heard = append(heard, strings.Contains(c.read(), "6:result5:error"))

	c.pass("offer", a, b, via("v"), dict{"label": "A"})
	c.pass("answer", b, a, via("v"), toB, dict{"label": "B"})
	talk(t, a, b, 5)
	heard = append(heard, c.do("list"), c.do("delete", dict{"from-tag": "stranger"}))
	heard = append(heard, at(c.ok("statistics"), "statistics", "currentstatistics", "sessionstotal"))
	for _, verb := range []string{"query", "delete"} {
		heard = append(heard, steadyPart(c.ok(verb, noDelay), ""))
	}
	return heard
}

// steadyPart returns statistics with only the type of each value that changes from run to run.
func steadyPart(value any, key string) any {
	switch v := value.(type) {
	case dict:
		if key == "SSRC" { // rtpengine scores a stream only once it has had RTCP
			return "scores"
		}
		steady := dict{}
		for key, member := range v {
			steady[key] = steadyPart(member, key)
		}
		delete(steady, "in dialogue with") // which older releases of rtpengine give
		return steady
	case list:
		var steady list
		for _, item := range v {
			// These tell of rtpengine's own workings, and of how long it has been learning.
			if flag, _ := item.(string); !slices.Contains([]string{"ICE controlling", "confirmed", "kernelized", "no kernel support"}, flag) {
				steady = append(steady, steadyPart(item, key))
			}
		}
		return steady
	}
	if slices.Contains([]string{"created", "created_us", "last signal", "last packet", "local port"}, key) {
		return fmt.Sprintf("%T", value)
	}
	return value
}

// checkKeysAreAmong checks that rtpengine has each key of a reply, with a value of the same type.
func checkKeysAreAmong(t *testing.T, path string, ours, theirs any) {
	if fmt.Sprintf("%T", ours) != fmt.Sprintf("%T", theirs) {
		t.Errorf("%s is %#v, and in rtpengine %#v", path, ours, theirs)
	} else if d, ok := ours.(dict); ok {
		for key := range d {
			checkKeysAreAmong(t, path+"/"+key, d[key], at(theirs, key))
		}
	} else if l, ok := ours.(list); ok && len(l) > 0 {
		checkKeysAreAmong(t, path, l[0], at(theirs, 0))
	}
}

func TestQueryCountsWhatWasNotForwarded(t *testing.T) {
	r := standard(t)
	a, b := r.connect()
	talk(t, a, b, 5)
	stream := func() any { return at(r.ok("query"), "tags", "a", "medias", 0, "streams", 0) }
	stranger := dial(t, second, netip.AddrPortFrom(local, uint16(at(stream(), "local port").(int64))))
	stranger.write("")
	stranger.write("neither RTP nor a keep-alive")
	testenv.Eventually(t, "an error", func() bool { return at(stream(), "stats", "errors") != int64(0) })
	if got := asJSON(at(stream(), "stats")); got != `{"bytes":860,"errors":1,"packets":5}` {
		t.Errorf("the caller's stream has %s", got)
	}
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
