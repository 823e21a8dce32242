package forward

import (
	"sync"
	"time"

	"github.com/xrsbc/xrsbc/mediarelay/internal/forward/fastpath"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// A collector hands the observations in one ring to the links of one loop.
type collector struct {
	kernel *kernelForwarder
	loop   *loop
	ring   *fastpath.Ring
	swept  time.Time // guarded by loop.mu

	mu    sync.Mutex
	flows map[uint32]*kernelShortcut
}

// A batch holds a flow's observations, to be measured together: among thousands
// of calls, fetching one's state into the cache costs more than measuring does.
// It ends with a packet that is sampled for levels, which so needs no room.
type batch struct {
	count int
	held  [meter.SampleEvery - 1]heldObservation
}

type heldObservation struct {
	stamp         int64
	counts        fastpath.Counts
	header        [12]byte
	head          [meter.HeadBytes]byte
	size          uint16
	ttl, headSize uint8
}

// drain empties the ring into the batches. The caller holds loop.mu.
func (c *collector) drain() {
	var count int
	var now time.Time
	c.kernel.warn(c.ring.Drain(func(seen *fastpath.Observation) {
		if count++; count == 1 {
			now = c.loop.clock.now() // later than all that this drain will deliver
		}
		c.mu.Lock()
		s := c.flows[seen.Flow]
		c.mu.Unlock()
		if s != nil && !s.batch.add(seen) {
			s.deliverBatch(now)
			s.deliver(seen, now)
		}
	}))
	c.kernel.metrics.kernel.Add(float64(count))
	if time.Since(c.swept) >= batchAge {
		c.sweep()
	}
}

// sweep delivers the batches of flows that are too slow to fill them.
func (c *collector) sweep() {
	c.swept = c.loop.clock.now()
	var stale []*kernelShortcut
	c.mu.Lock()
	for _, s := range c.flows {
		if s.batch.count > 0 && c.swept.Sub(time.Unix(0, s.batch.held[0].stamp)).Abs() >= batchAge {
			stale = append(stale, s)
		}
	}
	c.mu.Unlock()
	for _, s := range stale {
		s.deliverBatch(c.swept)
	}
}

// add reports false if an observation cannot wait.
func (b *batch) add(seen *fastpath.Observation) bool {
	if b.count == len(b.held) || len(seen.Payload) > meter.HeadBytes || seen.Stamp == 0 {
		return false
	}
	h := &b.held[b.count]
	h.stamp, h.counts, h.header, h.size, h.ttl = seen.Stamp, seen.Counts, *seen.Header, seen.Size, seen.TTL
	h.headSize = uint8(copy(h.head[:], seen.Payload))
	b.count++
	return true
}

func (s *kernelShortcut) flush() {
	if s.batch.count > 0 {
		s.deliverBatch(s.collector.loop.clock.now())
	}
}

func (s *kernelShortcut) deliverBatch(now time.Time) {
	for i := range s.batch.count {
		h := &s.batch.held[i]
		s.deliver(&fastpath.Observation{
			Stamp: h.stamp, Counts: h.counts, Size: h.size, TTL: h.ttl, Header: &h.header, Payload: h.head[:h.headSize],
		}, now)
	}
	s.batch.count = 0
}
