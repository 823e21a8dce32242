//go:build linux

package test

import (
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/store/record"
)

var soakTime = flag.Duration("soak", 20*time.Second, "how long TestSoak places calls; give -timeout too if it is long")

// soakLines is how many calls run at once. Each lasts about half a second.
const soakLines = 6

// A soak is an SBC with Redis, through which calls come and go by SIP and by ng.
type soak struct {
	*station
	redis *testenv.Redis

	// signalling is held to set up or end a call, and to kill the SBC. A message that
	// a kill catches unsaved may be lost, and then no count of records could be exact.
	signalling sync.Mutex
	ended      []string // Call-IDs

	restarts, redisRestarts int
}

// TestSoak has the SBC killed, upgraded and cut off from Redis for a third of its
// time. One process must then last the rest, and hold no more at its end than near its start.
func TestSoak(t *testing.T) {
	t.Parallel()
	s := &soak{station: newStation(t), redis: testenv.StartRedis(t)}
	s.set("media", "timeout: 30d").set("sip", "timers: {max_duration: 30d}") // for the long call, which is silent
	s.set("redis", fmt.Sprintf("url: %q, stream_length: 100000000, ttl: 30d", s.redis.URL())).start()
	long := s.call()

	s.churn(*soakTime/3, s.restartSBC, s.restartRedis, s.restartSBC, s.restartSBC)
	early := s.churn(*soakTime / 6)
	before := s.usage()
	s.churn(*soakTime/3, s.restartRedis)
	var late memory
	var after usage
	eventually(t, func() error { // A stall swells the heap for a while, but a leak does so for good.
		late = s.churn(*soakTime / 6)
		after = s.checkFlat(before)
		return late.checkAgainst(early, after.Transactions-before.Transactions)
	})

	must(t, long.talk(deadline(t), 5))
	must(t, long.caller.HangUp(deadline(t)))
	s.ended = append(s.ended, long.caller.ID)
	s.checkRecords()
	t.Logf("%d calls, %d restarts of the SBC and %d of Redis\nearly: %v, %+v\nlate:  %v, %+v",
		len(s.ended), s.restarts, s.redisRestarts, early, before, late, after)
}

// churn places calls for a time, with the faults in turn, and returns the median
// use of memory. It gives each fault at least one turn, and leaves no call running.
func (s *soak) churn(length time.Duration, faults ...func()) memory {
	going, stop := context.WithCancel(s.t.Context())
	lines, going := errgroup.WithContext(going)
	defer lines.Wait() //nolint:errcheck // only if the test has already failed
	defer stop()
	for i := range soakLines {
		lines.Go(func() (err error) {
			for err == nil && going.Err() == nil {
				err = s.oneCall(i%2 == 0, 20+2*i)
			}
			return err
		})
	}

	const longestStep = 15 * time.Second
	step := min(length/time.Duration(max(len(faults), 3)), longestStep)
	var heap, resident []float64
	for turn, end := 0, time.Now().Add(length); going.Err() == nil && (time.Now().Before(end) || turn < len(faults)); turn++ {
		time.Sleep(step)
		heap, resident = append(heap, s.metric("go_memstats_next_gc_bytes")), append(resident, s.metric("process_resident_memory_bytes"))
		if len(faults) > 0 {
			faults[turn%len(faults)]()
		}
	}
	stop()
	must(s.t, lines.Wait())
	median := func(bytes []float64) float64 { return slices.Sorted(slices.Values(bytes))[len(bytes)/2] / (1 << 20) }
	return memory{median(heap), median(resident)}
}

func (s *soak) oneCall(bySIP bool, packets int) (err error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	c := new(conversation)
	for h, end := range map[host]**phone.Media{s.callerHost: &c.callerMedia, s.calleeHost: &c.calleeMedia} {
		if *end, err = phone.NewMedia(phone.MediaConfig{Address: h.addr, XR: asksForMetrics.XR, ReportInterval: 300 * time.Millisecond}); err != nil {
			return err
		}
		defer (*end).Close()
	}

	proxy := s.proxyCall(rand.Text())
	id, hangUp := proxy.id, proxy.hangUp
	s.signalling.Lock()
	if !bySIP {
		err = proxy.connect(ctx, c)
	} else if err = c.connect(ctx, s.line); err == nil {
		id, hangUp = c.caller.ID, c.caller.HangUp
	}
	s.signalling.Unlock()
	if err != nil {
		return err
	}

	// Packets are lost while the SBC is down, so send until enough have crossed.
	for min(len(c.callerMedia.Received().RTP), len(c.calleeMedia.Received().RTP)) < packets {
		if err := c.send(ctx, packets/2+1); err != nil {
			return fmt.Errorf("call %s has no media: %w", id, err)
		}
	}

	s.signalling.Lock()
	defer s.signalling.Unlock()
	s.ended = append(s.ended, id)
	return hangUp(ctx)
}

// restartSBC kills it, or every third time upgrades it. Calls go on being tried while it is down.
func (s *soak) restartSBC() {
	func() {
		s.signalling.Lock()
		defer s.signalling.Unlock()
		if s.restarts++; s.restarts%3 == 0 {
			s.upgrade()
		} else {
			s.crash()
		}
	}()
	s.start()
}

func (s *soak) restartRedis() {
	const outage = time.Second // for some calls to end in
	s.redisRestarts++
	s.redis.Stop()
	time.Sleep(outage)
	s.redis.Start()
}

// memory is in MiB. The heap is the collector's goal, which follows what is live and not the garbage.
type memory struct{ heap, resident float64 }

func (m memory) String() string {
	return fmt.Sprintf("heap goal %.1f MiB, resident %.1f MiB", m.heap, m.resident)
}

// checkAgainst leaves room for caches, and for any more SIP transactions that are
// remembered. Those last half a minute, so only a short soak sees them pile up.
func (m memory) checkAgainst(early memory, moreTransactions int) error {
	const perTransaction = 1.0 / 32
	room := 4 + perTransaction*float64(max(0, moreTransactions))
	// Most of what is resident under the race detector is its own, and takes longer to level off.
	if m.heap > 1.1*early.heap+room || checked == released && m.resident > 1.25*early.resident+4*room {
		return fmt.Errorf("memory grew from %v to %v", early, m)
	}
	return nil
}

func (s *soak) checkFlat(before usage) (after usage) {
	const pooled = 4 // connections to Redis and the database come and go
	s.t.Helper()
	s.await(func() error {
		after = s.usage()
		if after.Descriptors > before.Descriptors+pooled || after.Goroutines > before.Goroutines+pooled || after.Ports > before.Ports {
			return fmt.Errorf("between calls the SBC held %+v, and now holds %+v", before, after)
		}
		return nil
	})
	return after
}

// checkRecords checks that the data folder and Redis each have one record of every call, and no other.
func (s *soak) checkRecords() {
	t, client := s.t, plainClient(s.t, s.redis)
	s.await(func() error {
		if n, err := client.XLen(t.Context(), callsStream).Result(); n < int64(len(s.ended)+s.markers) {
			return errors.Join(fmt.Errorf("%d records of %d calls are in Redis", n, len(s.ended)+s.markers), err)
		}
		return nil
	})
	s.exit(syscall.SIGINT) // which gives a record to any call that it still has

	entries, err := client.XRange(deadline(t), callsStream, "-", "+").Result()
	must(t, err)
	var published []*record.Call
	for _, entry := range entries {
		published = append(published, decodeRecord(t, entry.Values["record"].(string)))
	}
	slices.Sort(s.ended)
	for place, calls := range map[string][]*record.Call{"Redis": published, "the data folder": s.everyRecord()} {
		var ids []string
		for _, call := range slices.DeleteFunc(calls, isMarker) {
			checkHungUp(t, call, record.Caller)
			ids = append(ids, call.CallID)
		}
		if slices.Sort(ids); !slices.Equal(ids, s.ended) {
			t.Errorf("%s has %d records, of %d different calls; want one for each of %d", place, len(ids), len(slices.Compact(ids)), len(s.ended))
		}
	}
}
