package queue

import (
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// workerless leaves each queue to start its own goroutine. synctest.Test fails if that outlives its work.
var workerless = &Pool{afterFunc: time.AfterFunc}

func TestQueueShedsMessagesButNotTimers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := workerless.NewQueue(nil)
		release := make(chan struct{})
		q.Do(func() { <-release })
		synctest.Wait()
		var got, want []int
		for i := range maxPosted + 1 {
			if taken := q.Post(func() { got = append(got, i) }); taken != (i < maxPosted) {
				t.Errorf("message %d: taken %t", i, taken)
			}
			want = append(want, i)
		}
		q.AfterFunc(time.Second, func() { got = append(got, maxPosted) })
		time.Sleep(2 * time.Second)
		close(release)
		synctest.Wait()
		if !slices.Equal(got, want) {
			t.Errorf("ran %v", got)
		}
	})
}

func TestStoppedTimerNeverRuns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := workerless.NewQueue(nil)
		q.Do(func() {
			timer := q.AfterFunc(time.Second, func() { t.Error("it ran") })
			time.Sleep(2 * time.Second) // it is now waiting behind this job
			timer.Stop()
		})
		time.Sleep(time.Minute)
	})
}

func TestQueueOutlivesPanics(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var got []any
		q := workerless.NewQueue(func(v any, stack []byte) {
			got = append(got, v, strings.Contains(string(stack), "queue_test.go"))
			panic("again")
		})
		q.Do(func() { panic("first") })
		q.Do(func() { got = append(got, "next") })
		synctest.Wait()
		if !slices.Equal(got, []any{"first", true, "next"}) {
			t.Errorf("got %v", got)
		}
	})
}

func TestNoQueueWaitsForAnothersWork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pool := NewPool(time.AfterFunc)
		defer pool.Close()
		release := make(chan struct{})
		defer close(release)
		var begun atomic.Int64
		jobs := int64(3 * workersPerCPU * runtime.GOMAXPROCS(0))
		for range jobs {
			pool.NewQueue(nil).Do(func() {
				begun.Add(1)
				<-release
			})
		}
		synctest.Wait()
		if begun.Load() != jobs {
			t.Errorf("%d of %d jobs have begun while none ends", begun.Load(), jobs)
		}
	})
}
