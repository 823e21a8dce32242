// Package queue runs the work of each call in order, so that its state needs no lock.
package queue

import (
	"context"
	"runtime"
	"runtime/debug"
	"sync"
	"time"
)

const (
	// maxPosted bounds the network messages waiting for one call, which in real use are a handful.
	maxPosted = 256
	// workersPerCPU covers the calls whose messages a reader takes in one turn, short of overload.
	workersPerCPU = 8
)

// Pool makes queues, and keeps idle workers for them. That spares most work a new
// goroutine, whose stack would have to grow several times.
type Pool struct {
	afterFunc func(time.Duration, func()) *time.Timer
	idle      chan struct{} // takes a signal only while a worker is idle
	// Close ends the workers. The queues go on working, on goroutines of their own.
	Close func()

	mu sync.Mutex
	// first and last are the ends of a list of the queues that wait for a goroutine. Each
	// was given one, so none waits for another's work, but whichever is free first takes it.
	first, last *Queue
}

// NewPool returns a Pool whose timers are started by afterFunc, which is
// [time.AfterFunc] except in tests. It must be closed.
func NewPool(afterFunc func(time.Duration, func()) *time.Timer) *Pool {
	open, closePool := context.WithCancel(context.Background())
	p := &Pool{afterFunc: afterFunc, idle: make(chan struct{}), Close: closePool}
	for range workersPerCPU * runtime.GOMAXPROCS(0) {
		go p.work(open.Done())
	}
	return p
}

func (p *Pool) work(closed <-chan struct{}) {
	for {
		select {
		case <-p.idle:
			p.drain()
		case <-closed:
			return
		}
	}
}

// start has a goroutine run a queue that has become busy.
func (p *Pool) start(q *Queue) {
	p.mu.Lock()
	if p.first == nil {
		p.first = q
	} else {
		p.last.behind = q
	}
	p.last = q
	p.mu.Unlock()
	select {
	case p.idle <- struct{}{}:
	default:
		go p.drain()
	}
}

// drain runs waiting queues until there are none. In a burst, one stack grows and serves for all.
func (p *Pool) drain() {
	for q := p.next(); q != nil; q = p.next() {
		q.drain()
	}
}

func (p *Pool) next() *Queue {
	p.mu.Lock()
	defer p.mu.Unlock()
	q := p.first
	if q != nil {
		if p.first, q.behind = q.behind, nil; p.first == nil {
			p.last = nil
		}
	}
	return q
}

// Queue runs functions one at a time, in order, and never inside the call that
// hands them over. It has a goroutine only while it has work.
type Queue struct {
	onPanic func(v any, stack []byte)
	pool    *Pool
	behind  *Queue // the next in the pool's list, under the pool's mu

	mu      sync.Mutex
	jobs    []func()
	running bool
}

// NewQueue returns an empty queue. If a job panics, onPanic runs next in its
// place, and then the queue carries on.
func (p *Pool) NewQueue(onPanic func(v any, stack []byte)) *Queue {
	return &Queue{onPanic: onPanic, pool: p}
}

// Post queues work that the network caused and reports true, unless the queue is full.
func (q *Queue) Post(f func()) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.jobs) >= maxPosted {
		return false
	}
	q.add(f)
	return true
}

// Do queues work that must not be lost, however full the queue.
func (q *Queue) Do(f func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.add(f)
}

// Run does f on the queue and waits for it, so the queue's own work must not call it.
func (q *Queue) Run(f func()) {
	done := make(chan struct{})
	q.Do(func() {
		defer close(done)
		f()
	})
	<-done
}

func (q *Queue) add(f func()) {
	q.jobs = append(q.jobs, f)
	if q.running {
		return
	}
	q.running = true
	q.pool.start(q)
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

// Timer is a pending AfterFunc.
type Timer struct {
	timer *time.Timer
	f     func() // nil once stopped
}

// AfterFunc queues f after d.
func (q *Queue) AfterFunc(d time.Duration, f func()) *Timer {
	t := &Timer{f: f}
	t.timer = q.pool.afterFunc(d, func() { q.Do(t.fire) })
	return t
}

func (t *Timer) fire() {
	if t.f != nil {
		t.f()
	}
}

// Stop must be called on the queue. After it the function never runs, even if
// its time had already come. A nil Timer is already stopped.
func (t *Timer) Stop() {
	if t != nil && t.f != nil {
		t.timer.Stop()
		*t = Timer{}
	}
}
