package queue

import (
	"runtime"
	"sync/atomic"
	"testing"
	"time"
)

func TestSweepDoesEveryJobAndFewAtOnce(t *testing.T) {
	pool := NewPool(time.AfterFunc)
	defer pool.Close()
	workers := workersPerCPU * runtime.GOMAXPROCS(0)
	queues := make([]*Queue, 10*workers)
	for i := range queues {
		queues[i] = pool.NewQueue(nil)
	}
	var started, finished atomic.Int64
	Sweep(queues, func(q *Queue, done func()) {
		if open := started.Add(1) - finished.Load(); open > int64(workers) {
			t.Errorf("%d jobs are under way, for %d workers", open, workers)
		}
		q.Do(func() {
			defer done()
			finished.Add(1)
		})
	})
	if got := finished.Load(); got != int64(len(queues)) {
		t.Errorf("%d of %d jobs were done", got, len(queues))
	}
}
