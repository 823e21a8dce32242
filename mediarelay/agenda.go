package mediarelay

import (
	"container/heap"
	"sync"
	"time"
)

// agendaStep is what waits are rounded up to, so that the process wakes once for
// many calls. Waking costs more than a report does.
const agendaStep = 50 * time.Millisecond

// agendaCount is how many agendas share a relay's sessions. A session may have to
// wait for a turn of a busy forwarding loop, and one agenda would then fall behind.
const agendaCount = 8

// An agenda is a timer queue: it wakes its sessions when they are due, one after another.
// With a timer each, their goroutines would pile up whenever the CPU is short.
type agenda struct {
	mu      sync.Mutex
	entries appointments
	timer   *time.Timer
	// running is true while sessions are being woken.
	running bool
}

// set replaces a session's appointment. The zero time cancels it.
func (a *agenda) set(s *Session, at time.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if s.place > 0 {
		heap.Remove(&a.entries, s.place-1)
	}
	if !at.IsZero() {
		heap.Push(&a.entries, appointment{at, s})
	}
	if s.place == 1 && !a.running {
		a.arm()
	}
}

// arm sets the timer for the first appointment.
func (a *agenda) arm() {
	first := a.entries[0].due
	wait := time.Until(first) + agendaStep - time.Duration(first.UnixNano())%agendaStep
	if a.timer == nil {
		a.timer = time.AfterFunc(wait, a.run)
	} else {
		a.timer.Reset(wait)
	}
}

func (a *agenda) run() {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.running {
		return
	}
	a.running = true
	for len(a.entries) > 0 && time.Until(a.entries[0].due) <= 0 {
		s := heap.Pop(&a.entries).(*Session)
		a.mu.Unlock()
		s.wake()
		a.mu.Lock()
	}
	a.running = false
	if len(a.entries) > 0 {
		a.arm()
	}
}

type appointment struct {
	due time.Time
	*Session
}

// appointments is a heap with the earliest first.
type appointments []appointment

func (h appointments) Len() int           { return len(h) }
func (h appointments) Less(i, j int) bool { return h[i].due.Before(h[j].due) }

func (h appointments) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].place, h[j].place = i+1, j+1
}

func (h *appointments) Push(entry any) {
	*h = append(*h, entry.(appointment))
	entry.(appointment).place = len(*h)
}

func (h *appointments) Pop() any {
	last := len(*h) - 1
	s := (*h)[last].Session
	(*h)[last], *h, s.place = appointment{}, (*h)[:last], 0
	return s
}
