package ng

import (
	"context"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"
	"golang.org/x/sync/errgroup"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/store/record"
)

func TestRetransmissionIsNotRunAgain(t *testing.T) {
	r := standard(t)
	r.connect()
	datagram := "cookie " + encode("delete")
	r.write(datagram)
	first := r.read()
	r.ended("b", "bye caller null")
	if r.write(datagram); r.read() != first {
		t.Error("the reply changed")
	}
	other := dial(t, local, r.server.Addr())
	if other.write(datagram); !strings.Contains(other.read(), "not found") {
		t.Error("another source was given the same reply")
	}
}

func TestCacheIsBounded(t *testing.T) {
	c, now, reply := cache{replies: map[string][]byte{}}, time.Now(), make([]byte, cacheBytes/8)
	for i := range 20 {
		x := exchange{cookie: fmt.Sprint(i)}
		c.begin(x, now)
		c.finish(x, reply, now)
	}
	if _, known := c.begin(exchange{cookie: "19"}, now.Add(cacheAge)); !known || len(c.replies) > 8 {
		t.Errorf("%d replies are kept; the latest: %v", len(c.replies), known)
	}
	if _, known := c.begin(exchange{cookie: "19"}, now.Add(cacheAge+1)); known || c.bytes != 0 {
		t.Errorf("%d bytes outlived the age limit", c.bytes)
	}
}

func TestSources(t *testing.T) {
	for addr, want := range map[string]bool{"127.0.0.9": true, "::1": true, "::ffff:127.0.0.1": true, "198.51.100.1": false} {
		if new(Config).admits(netip.MustParseAddr(addr)) != want {
			t.Errorf("by default, admitting %s should be %v", addr, want)
		}
	}
	r := start(t, Config{Sources: []netip.Prefix{netip.PrefixFrom(second, 32)}}, mediarelay.Config{})
	r.write("1 " + encode("offer", plain))
	listed := dial(t, second, r.server.Addr())
	listed.write("nocookie")
	listed.fails("Unknown call-id", "query")
	for _, reason := range []string{"source", "no_cookie"} {
		if n := testutil.ToFloat64(r.server.metrics.dropped.WithLabelValues(reason)); n != 1 {
			t.Errorf("%v dropped for %s, want 1", n, reason)
		}
	}
}

func TestList(t *testing.T) {
	r := standard(t)
	for i := range 70 {
		r.ok("offer", plain, dict{"call-id": fmt.Sprintf("%0*d", maxText, i)})
	}
	// 63 of these Call-IDs fit in a datagram.
	for limit, want := range map[any]int{int64(2): 2, "40": 40, int64(1000): 63} {
		if got := len(r.ok("list", dict{"limit": limit})["calls"].(list)); got != want {
			t.Errorf("a limit of %v listed %d, want %d", limit, got, want)
		}
	}
}

func TestLoadLimit(t *testing.T) {
	for name, r := range map[string]*rig{
		"Parallel session limit reached": start(t, Config{MaxCalls: 1}, mediarelay.Config{}),
		"Ran out of ports":               start(t, Config{}, mediarelay.Config{MinPort: 30_100, MaxPort: 30_107}),
	} {
		var reply dict
		for i := 0; i < 3 && reply["result"] != "load limit"; i++ {
			reply = r.do("offer", plain, dict{"call-id": fmt.Sprint(i), "supports": list{"load limit"}})
		}
		if reply["result"] != "load limit" {
			t.Errorf("%s: %v", name, reply)
		}
		// These are the two errors on which OpenSIPS tries another node.
		if reply = r.do("offer", plain); reply["result"] != "error" || reply["error-reason"] != name {
			t.Errorf("%s, without support for load limit: %v", name, reply)
		}
	}
}

func TestARefusedCallsCommandsFollowItToTheNextNode(t *testing.T) {
	const failOver = "Parallel session limit reached"
	r, other := start(t, Config{MaxCalls: 1}, mediarelay.Config{}), dict{"call-id": "other"}
	r.ok("offer", plain, other)
	r.fails(failOver, "offer", plain)
	r.ok("delete", other, noDelay)
	r.record("", "unanswered null null")

	// There is room now, but the call is elsewhere.
	r.fails(failOver, "answer", plain, toB)
	r.fails(failOver, "offer", plain, toB)
	r.fails(failOver, "delete", noTags)
	r.fails("Unknown call-id", "query", other)

	a, b := r.connect() // a new attempt
	talk(t, a, b, 5)
	r.ok("delete", noDelay)
	r.record("b", "bye caller null")
	r.fails("Unknown call-id", "query")
}

func TestReferralsAreBounded(t *testing.T) {
	var r referrals
	for i := range 2*maxReferrals + 1 {
		r.set(strconv.Itoa(i), true)
	}
	if r.has("0") || !r.has(strconv.Itoa(maxReferrals)) {
		t.Errorf("%d are held, and not the latest", len(r.calls.Values()))
	}
}

func TestASlowCallStallsNoOtherAndKeepsItsOrder(t *testing.T) {
	stuck, release := context.WithCancel(t.Context())
	defer release()
	r := start(t, Config{OnRecord: func(*record.Call) { <-stuck.Done() }}, mediarelay.Config{})
	r.connect()
	r.write("0 " + encode("delete", noDelay))
	for i := range maxQueuedPerCall {
		r.write(fmt.Sprint("q", i, " ", encode("query")))
	}
	dial(t, local, r.server.Addr()).ok("offer", plain, dict{"call-id": "other"})
	release()

	if n := testutil.ToFloat64(r.server.metrics.dropped.WithLabelValues("overload")); n < 1 {
		t.Error("the queue took more than its bound")
	}
	r.read()
	for i := range maxQueuedPerCall - 2 { // the answer's task may have held a place too
		if reply := r.read(); !strings.HasPrefix(reply, fmt.Sprint("q", i, " ")) {
			t.Fatalf("reply %d is %q", i, reply)
		}
	}
}

// The delete of the last call is what lets a draining node stop.
func TestCommandUnderWayAtCloseIsAnswered(t *testing.T) {
	recording, resume := make(chan struct{}), make(chan struct{})
	r := start(t, Config{OnRecord: func(*record.Call) {
		close(recording)
		<-resume
	}}, mediarelay.Config{})
	r.connect()
	r.write("last " + encode("delete", noDelay))
	<-recording
	var closing errgroup.Group
	closing.Go(r.server.Close)
	testenv.Eventually(t, "the server to close", func() bool {
		r.server.mu.Lock()
		defer r.server.mu.Unlock()
		return r.server.closed
	})
	close(resume)
	must(t, closing.Wait())
	if reply := r.read(); !strings.Contains(reply, "6:result2:ok") {
		t.Errorf("the delete gave %q", reply)
	}
}

func TestAPanicEndsOneCall(t *testing.T) {
	r := start(t, Config{OnRecord: func(*record.Call) { panic("broken") }}, mediarelay.Config{})
	a, b := r.connect()
	doomed := dict{"call-id": "doomed"}
	r.ok("offer", plain, doomed)
	r.fails("internal error", "delete", doomed, noDelay)
	r.fails("Unknown call-id", "query", doomed)
	talk(t, a, b, 5)
	r.ok("query")
}
