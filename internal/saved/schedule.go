package saved

import (
	"math/rand/v2"
	"time"

	"github.com/xrsbc/xrsbc/internal/queue"
)

const (
	// interval is the time from one routine save of a call to the next, and so bounds
	// the measurement that a crash loses.
	interval = 30 * time.Second
	// leastWait spares the shortest calls a routine save.
	leastWait = 5 * time.Second
	// step is what the times of routine saves are multiples of, so that calls share a waking
	// and a commit to disk, which cost more than saving one does.
	step = 500 * time.Millisecond
)

// Schedule saves a call when it has changed, and routinely from then on. Its
// methods must be called on the call's queue. The zero value never saves.
type Schedule struct {
	queue  *queue.Queue
	save   func() // nil once stopped
	timer  *queue.Timer
	queued bool
}

// NewSchedule returns a Schedule that runs save on q.
func NewSchedule(q *queue.Queue, save func()) Schedule { return Schedule{queue: q, save: save} }

// Soon saves the call once the work in hand is done, however often that asks for it.
func (s *Schedule) Soon() {
	if s.save != nil && !s.queued {
		s.queued = true
		s.queue.Do(s.Now)
	}
}

// Now saves the call. The wait for the next routine save is random, so that calls
// which began or were restored together are not saved together.
func (s *Schedule) Now() { s.saveAndWait(interval - rand.N(interval-leastWait)) }

// Stop ends saving for good.
func (s *Schedule) Stop() {
	s.save = nil
	s.timer.Stop()
}

func (s *Schedule) saveAndWait(wait time.Duration) {
	if s.save == nil {
		return
	}
	s.queued = false
	s.timer.Stop()
	wait -= time.Duration(time.Now().Add(wait).UnixNano()) % step
	s.timer = s.queue.AfterFunc(wait, func() { s.saveAndWait(interval) })
	s.save()
}
