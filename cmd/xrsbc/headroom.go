package main

import (
	"os"
	"runtime/debug"
	"runtime/metrics"
	"slices"
	"sync"
	"time"
)

// Go lets the heap double between collections. Running calls make little garbage,
// so that would double their memory and save next to no CPU. Instead the heap is
// given room for the garbage of one collectionPeriod, within bounds.
const (
	collectionPeriod = time.Second
	adjustInterval   = 250 * time.Millisecond
	// A load that has not lasted this long is a burst. It gets less room, which
	// would stay behind as holes between the calls that it set up.
	sustained = 3 * time.Second

	defaultPercent = 100
)

// A bound on the room is a share of the live heap, or some bytes if that is more.
type bound struct{ percent, bytes uint64 }

var (
	leastRoom = bound{5, 2 << 20}
	burstRoom = bound{20, 4 << 20}
	mostRoom  = bound{defaultPercent, 32 << 20}
	// captureRoom takes mostRoom's place in analyze, where no call waits for the collector.
	captureRoom = bound{20, 32 << 20}
)

func (b bound) of(live uint64) uint64 { return max(live*b.percent/100, b.bytes) }

// adjustHeadroom keeps the collector's headroom in step with the load until stop
// is called, unless the operator has set GOGC. A GOMEMLIMIT holds either way.
func adjustHeadroom(most bound) (stop func()) {
	if os.Getenv("GOGC") != "" {
		return func() {}
	}
	var running sync.WaitGroup
	done := make(chan struct{})
	running.Go(func() { followLoad(most, done) })
	return func() {
		close(done)
		running.Wait()
		debug.SetGCPercent(defaultPercent)
	}
}

// headroom is held to change the collector's.
var headroom sync.Mutex

// widenHeadroom spares the collector's work until done is called. Saving or resuming a call
// makes several times the garbage that the call holds, and the calls are silent meanwhile.
func widenHeadroom() (done func()) {
	headroom.Lock()
	was := debug.SetGCPercent(2 * defaultPercent)
	return func() {
		debug.SetGCPercent(was)
		headroom.Unlock()
	}
}

func followLoad(most bound, done <-chan struct{}) {
	// garbage is a ring of the latest intervals' rates, in bytes a period.
	var garbage [sustained / adjustInterval]uint64
	_, before := readHeap()
	ticks, percent := time.Tick(adjustInterval), defaultPercent
	for i := 0; ; i = (i + 1) % len(garbage) {
		select {
		case <-done:
			return
		case <-ticks:
		}
		live, allocated := readHeap()
		garbage[i], before = (allocated-before)*uint64(collectionPeriod/adjustInterval), allocated
		if wanted := headroomPercent(most, live, garbage[i], slices.Min(garbage[:])); wanted != percent {
			headroom.Lock()
			debug.SetGCPercent(wanted) // which stops the world, if briefly
			headroom.Unlock()
			percent = wanted
		}
	}
}

// readHeap returns the bytes that the last collection found live, and all that
// have ever been allocated.
func readHeap() (live, allocated uint64) {
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(samples)
	return samples[0].Value.Uint64(), samples[1].Value.Uint64()
}

// headroomPercent returns the GOGC for a live heap, given the garbage that one
// period makes at the latest rate and at the rate that has been sustained.
func headroomPercent(most bound, live, latest, lasting uint64) int {
	live = max(live, 4<<20) // the runtime takes any smaller heap to be that size
	room := max(leastRoom.of(live), min(latest, burstRoom.of(live)), min(lasting, most.of(live)))
	return int(100 * room / live)
}
