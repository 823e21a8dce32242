package ng

import (
	"errors"
	"runtime/debug"
	"slices"
	"sync/atomic"
	"time"

	"github.com/xrsbc/xrsbc/internal/ng/bencode"
	"github.com/xrsbc/xrsbc/store/record"
)

const (
	// maxQueued bounds the commands that wait, and so their memory. A proxy has at
	// most one under way for each of its worker processes.
	maxQueued = 1024
	// maxQueuedPerCall keeps one stuck call from using them all.
	maxQueuedPerCall = 64
)

var errInternal = errors.New("internal error; the call has been ended")

// owner does all the work for one Call-ID, in order of arrival. It has a
// goroutine only while there is work.
type owner struct {
	server *Server
	callID string
	// calls has more than one entry only if callers with different tags share a Call-ID.
	calls  []*call
	listed atomic.Bool
	// saver fires when the calls are next to be saved.
	saver *time.Timer

	// queue is guarded by the server's mu. Its head is the task that is running.
	queue []func()
}

// submit queues a command, unless too many wait.
func (s *Server) submit(x exchange, cmd *command) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	o := s.owners[cmd.callID]
	if s.queued >= maxQueued || o != nil && len(o.queue) >= maxQueuedPerCall {
		return false
	}
	o = s.ownerOf(cmd.callID)
	s.enqueue(o, func() {
		o.respond(x, cmd)
		if cmd.verb != verbQuery || cmd.status != 0 {
			o.save()
		}
	})
	return true
}

// ownerOf needs mu. A new owner must be given a task, after which it may go again.
func (s *Server) ownerOf(callID string) *owner {
	if s.owners[callID] == nil {
		s.owners[callID] = &owner{server: s, callID: callID}
	}
	return s.owners[callID]
}

func (o *owner) respond(x exchange, cmd *command) {
	values, err := bencode.Dict(nil), errInternal
	defer func() { o.server.reply(x, cmd, values, err) }()
	values, err = o.handle(cmd)
}

// post queues a task, unless the owner or the server has gone. Timers and
// waiting goroutines bound how many there are.
func (o *owner) post(task func()) (queued bool) {
	s := o.server
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed || s.owners[o.callID] != o {
		return false
	}
	s.enqueue(o, task)
	return true
}

// change posts a task, and saves the calls after it.
func (o *owner) change(task func()) {
	o.post(func() {
		task()
		o.save()
	})
}

// run posts a task and waits for it.
func (o *owner) run(task func()) {
	done := make(chan struct{})
	queued := o.post(func() {
		defer close(done)
		task()
	})
	if queued {
		<-done
	}
}

// enqueue needs mu.
func (s *Server) enqueue(o *owner, task func()) {
	s.queued++
	if o.queue = append(o.queue, task); len(o.queue) == 1 {
		s.workers.Go(func() { o.work(task) })
	}
}

func (o *owner) work(task func()) {
	for ; task != nil; task = o.next() {
		if o.survives(task) {
			continue
		}
		// Each try takes a branch or a call away, even if it panics too.
		for len(o.calls) > 0 {
			o.survives(func() { o.end(record.Fault) })
		}
	}
}

// next returns the task after the one that has run, or nil.
func (o *owner) next() func() {
	s := o.server
	s.mu.Lock()
	defer s.mu.Unlock()
	s.queued--
	if o.queue = slices.Delete(o.queue, 0, 1); len(o.queue) > 0 {
		return o.queue[0]
	}
	if len(o.calls) == 0 {
		delete(s.owners, o.callID)
		o.stopSaving()
	}
	return nil
}

func (o *owner) survives(task func()) (ok bool) {
	defer o.contain("call failed")
	task()
	return true
}

// contain, when deferred, logs a panic and stops it.
func (o *owner) contain(message string) {
	if fault := recover(); fault != nil {
		o.server.log.Error(message, "call_id", o.callID, "panic", fault, "stack", string(debug.Stack()))
	}
}

func (o *owner) handle(cmd *command) (bencode.Dict, error) {
	switch cmd.verb {
	case verbOffer:
		return o.unlessLooped(cmd, o.offer)
	case verbAnswer:
		return o.unlessLooped(cmd, o.answer)
	case verbDelete:
		return o.delete(cmd)
	}
	return o.query(cmd)
}

// end closes every call.
func (o *owner) end(reason record.Reason) {
	for _, c := range slices.Clone(o.calls) {
		c.end(reason)
	}
}
