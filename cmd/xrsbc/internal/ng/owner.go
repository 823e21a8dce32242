package ng

import (
	"errors"
	"runtime/debug"
	"slices"

	"github.com/xrsbc/xrsbc/internal/bencode"
	"github.com/xrsbc/xrsbc/internal/queue"
	"github.com/xrsbc/xrsbc/internal/saved"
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

// owner does all the work for one Call-ID, in order of arrival.
type owner struct {
	server *Server
	callID string
	// calls has more than one entry only if callers with different tags share a Call-ID.
	calls  []*call
	queue  *queue.Queue
	saving saved.Schedule
	// ending is its share of the server's.
	ending int32
	// tasks counts those that wait or are running. The server's mu guards it.
	tasks int
}

// submit queues a command, unless too many wait.
func (s *Server) submit(x exchange, cmd *command) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	o := s.owners[cmd.callID]
	if s.queued >= maxQueued || o != nil && o.tasks >= maxQueuedPerCall {
		return false
	}
	o = s.ownerOf(cmd.callID)
	s.enqueue(o, func() {
		o.respond(x, cmd)
		if cmd.verb != verbQuery || cmd.status != 0 {
			o.saving.Now()
		}
	})
	return true
}

// ownerOf needs mu. A new owner must be given a task, after which it may go again.
func (s *Server) ownerOf(callID string) *owner {
	o := s.owners[callID]
	if o == nil {
		o = &owner{server: s, callID: callID}
		o.queue = s.queues.NewQueue(o.panicked)
		if s.config().OnState != nil {
			o.saving = saved.NewSchedule(o.queue, o.save)
		}
		s.owners[callID] = o
	}
	return o
}

func (o *owner) respond(x exchange, cmd *command) {
	values, err := bencode.Dict(nil), errInternal
	defer func() { o.server.reply(x, cmd, values, err) }()
	values, err = o.handleOrRefer(cmd)
	o.noteSkipped(cmd)
	o.countEnding()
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
		o.saving.Now()
	})
}

// run posts a task and waits for it.
func (o *owner) run(task func()) {
	if o.post(task) {
		o.wait()
	}
}

// wait returns once the tasks that are queued have run.
func (o *owner) wait() { o.queue.Run(func() {}) }

// enqueue needs mu.
func (s *Server) enqueue(o *owner, task func()) {
	s.queued++
	o.tasks++
	s.tasks.Add(1)
	o.queue.Do(task)
	o.queue.Do(o.finishTask) // a job of its own, so that it follows the handling of a panic
}

// finishTask counts a task as done, and removes an owner that has neither tasks nor calls.
func (o *owner) finishTask() {
	s := o.server
	defer s.tasks.Done()
	o.countEnding()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.queued--
	o.tasks--
	if o.tasks == 0 && len(o.calls) == 0 {
		delete(s.owners, o.callID)
		o.saving.Stop()
	}
}

// panicked ends every call after a fault in a task.
func (o *owner) panicked(fault any, stack []byte) {
	o.logPanic("call failed", fault, stack)
	// Each try takes a branch or a call away, even if it panics too.
	for len(o.calls) > 0 {
		func() {
			defer o.contain("call failed")
			o.end(record.Fault)
		}()
	}
}

// contain, when deferred, logs a panic and stops it.
func (o *owner) contain(message string) {
	if fault := recover(); fault != nil {
		o.logPanic(message, fault, debug.Stack())
	}
}

func (o *owner) logPanic(message string, fault any, stack []byte) {
	o.server.log.Error(message, "call_id", o.callID, "panic", fault, "stack", string(stack))
}

func (o *owner) handle(cmd *command) (bencode.Dict, error) {
	switch cmd.verb {
	case verbOffer, verbAnswer:
		return o.unlessLooped(cmd)
	case verbDelete:
		return o.delete(cmd)
	case verbOther:
		return nil, cmd.refusal
	}
	return o.query(cmd)
}

// end closes every call.
func (o *owner) end(reason record.Reason) {
	for _, c := range slices.Clone(o.calls) {
		c.end(reason)
	}
}
