package vq

import (
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/store/record"
)

const patience = time.Minute

// collector is a socket that a test answers by hand.
type collector struct {
	*Publisher
	t    *testing.T
	conn *net.UDPConn
	seen map[string]bool
}

func newCollector(t *testing.T, t1 time.Duration) *collector {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: testenv.SpareAddr().AsSlice()})
	if err != nil {
		t.Fatal(err)
	}
	_ = conn.SetDeadline(time.Now().Add(patience))
	t.Cleanup(func() { conn.Close() })
	p := NewPublisher(PublisherConfig{Collector: conn.LocalAddr().(*net.UDPAddr).AddrPort(), T1: t1})
	return &collector{p, t, conn, map[string]bool{}}
}

func oneLeg() *record.Call {
	call := answeredCall()
	call.Legs = call.Legs[:1]
	return call
}

type request struct {
	text string
	from netip.AddrPort
}

func (c *collector) read() request {
	c.t.Helper()
	buffer := make([]byte, 4096)
	n, from, err := c.conn.ReadFromUDPAddrPort(buffer)
	if err != nil {
		c.t.Fatal(err)
	}
	return request{string(buffer[:n]), from}
}

// next skips retransmissions.
func (c *collector) next() request {
	for {
		if r := c.read(); !c.seen[r.text] {
			c.seen[r.text] = true
			return r
		}
	}
}

var echoed = regexp.MustCompile(`(?m)^(Via|From|To|Call-ID|CSeq):.*\n`)

func (c *collector) answer(r request, status string) {
	response := "SIP/2.0 " + status + "\r\n"
	for _, header := range echoed.FindAllString(r.text, -1) {
		response += header
	}
	if _, err := c.conn.WriteToUDPAddrPort([]byte(response+"Content-Length: 0\r\n\r\n"), r.from); err != nil {
		c.t.Error(err)
	}
}

func (c *collector) count(result string) int {
	return int(testutil.ToFloat64(c.results.WithLabelValues(result)))
}

func (c *collector) await(result string, want int) {
	c.t.Helper()
	testenv.Eventually(c.t, fmt.Sprintf("%d reports to be %s", want, result), func() bool { return c.count(result) == want })
}

func TestRequestIsRepeatedUntilItsFinalResponse(t *testing.T) {
	t.Parallel()
	c := newCollector(t, time.Second)
	defer c.Close()
	c.Publish(record.New(time.Now(), time.Time{}, time.Now())) // no media, so no report
	c.Publish(oneLeg())
	first := c.read()
	c.answer(first, "100 Trying")
	c.answer(request{"Via: SIP/2.0/UDP h;branch=z9hG4bKother\r\n", first.from}, "400 Stray")
	if again := c.read(); again != first {
		t.Errorf("sent\n%s\nand then\n%s", first.text, again.text)
	}
	c.answer(first, "200 OK")
	c.await(accepted, 1)
}

func TestRetryAfterIsHonoured(t *testing.T) {
	t.Parallel()
	c := newCollector(t, time.Second)
	defer c.Close()
	c.Publish(oneLeg())
	r, asked := c.next(), time.Now()
	c.answer(r, "503 Busy\r\nRetry-After: 1 (soon);duration=5")
	if r = c.next(); time.Since(asked) < time.Second {
		t.Errorf("tried again after %v", time.Since(asked))
	}
	c.answer(r, "503 Busy\r\nRetry-After: 0")
	c.answer(c.next(), "503 Busy\r\nRetry-After: 3600")
	c.await(refused, 1)

	c.Publish(oneLeg()) // waits too, and is dropped at Close
	t.Cleanup(func() { c.await(stopped, 1) })
}

func TestCollectorWithoutPublishIsLeftAlone(t *testing.T) {
	t.Parallel()
	for _, status := range []string{"405 Method Not Allowed", "501 Not Implemented"} {
		c := newCollector(t, time.Second)
		c.Publish(oneLeg())
		c.answer(c.next(), status)
		c.await(refused, 1)
		c.Publish(answeredCall())
		c.await(stopped, 2)

		c.Resume()
		c.Publish(oneLeg())
		c.answer(c.next(), "400 Bad Request")
		c.await(refused, 2)
		c.Close()
	}
}

func TestDeadCollectorTimesOut(t *testing.T) {
	t.Parallel()
	c := newCollector(t, time.Millisecond)
	defer c.Close()
	c.Publish(answeredCall())
	c.await(failed, 2)
}

func TestSilentCollectorCostsOnlyReports(t *testing.T) {
	t.Parallel()
	c := newCollector(t, time.Hour)
	const more = maxInFlight + 10
	for range maxQueued {
		c.enqueue(publication{})
	}
	for range more {
		c.Publish(oneLeg())
	}
	c.Close()
	c.Publish(oneLeg())
	if full, rest := c.count(queueFull), c.count(stopped); full < 11 || full+rest != maxQueued+more+1 {
		t.Errorf("of %d reports, %d found the queue full and %d were stopped", maxQueued+more+1, full, rest)
	}
}
