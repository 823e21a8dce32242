package transaction

import (
	"runtime/debug"
	"sync"
	"time"
)

// maxPosted bounds the network messages waiting for one call, which in real use
// are a handful.
const maxPosted = 256

// Owner runs functions one at a time, in order, and never inside the call that
// hands them over. A transaction's state belongs to its owner.
type Owner interface {
	// Post queues work that the network caused, unless too much is waiting.
	Post(f func()) bool
	// Do queues work that must not be lost.
	Do(f func())
	// AfterFunc does f after d.
	AfterFunc(d time.Duration, f func()) Timer
}

// Timer is a pending AfterFunc.
type Timer interface {
	// Stop must be called on the owner. After it the function never runs, even
	// if its time had already come.
	Stop()
}

// Queue is an Owner that has a goroutine only while it has work: an idle worker, or else a new one.
type Queue struct {
	onPanic func(v any, stack []byte)
	layer   *Layer

	mu      sync.Mutex
	jobs    []func()
	running bool
}

// NewQueue returns an empty queue. If a job panics, onPanic runs next in its
// place, and then the queue carries on.
func (l *Layer) NewQueue(onPanic func(v any, stack []byte)) *Queue {
	return &Queue{onPanic: onPanic, layer: l}
}

// Post queues f and reports true, unless the queue is full.
func (q *Queue) Post(f func()) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.jobs) >= maxPosted {
		return false
	}
	q.add(f)
	return true
}

// Do queues f, however full the queue.
func (q *Queue) Do(f func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.add(f)
}

func (q *Queue) add(f func()) {
	q.jobs = append(q.jobs, f)
	if q.running {
		return
	}
	q.running = true
	select {
	case q.layer.workers <- q:
	default:
		go q.drain()
	}
}

// work drains one queue after another until the layer is closed. That spares
// most work a new goroutine, whose stack would have to grow several times.
func (l *Layer) work() {
	for {
		select {
		case q := <-l.workers:
			q.drain()
		case <-l.closed:
			return
		}
	}
}

func (q *Queue) drain() {
	for job := q.next(); job != nil; job = q.next() {
		q.run(job)
	}
}

func (q *Queue) next() func() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.jobs) == 0 {
		q.jobs, q.running = nil, false
		return nil
	}
	job := q.jobs[0]
	q.jobs[0], q.jobs = nil, q.jobs[1:]
	return job
}

func (q *Queue) run(job func()) {
	defer func() {
		if v := recover(); v != nil {
			// Clearing up a broken call may break too, and that must not end the others.
			defer func() { _ = recover() }()
			q.onPanic(v, debug.Stack())
		}
	}()
	job()
}

// AfterFunc queues f after d.
func (q *Queue) AfterFunc(d time.Duration, f func()) Timer {
	t := &queueTimer{f: f}
	t.timer = q.layer.afterFunc(d, func() { q.Do(t.fire) })
	return t
}

type queueTimer struct {
	timer *time.Timer
	f     func() // nil once stopped
}

func (t *queueTimer) fire() {
	if t.f != nil {
		t.f()
	}
}

func (t *queueTimer) Stop() {
	t.f = nil
	t.timer.Stop()
}
