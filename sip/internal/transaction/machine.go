package transaction

import (
	"time"

	"github.com/xrsbc/xrsbc/internal/queue"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

type state uint8

const (
	trying state = iota // RFC 3261 calls it Calling in an INVITE client
	proceeding
	accepted
	completed
	confirmed
	terminated
)

// machine is what client and server transactions share.
type machine struct {
	layer *Layer
	owner *queue.Queue
	key   key
	flow  transport.Flow
	state state

	last     []byte       // the message that may have to be sent again
	failed   func(error)  // takes transport errors, on any goroutine
	repeater *queue.Timer // A, E or G
	deadline *queue.Timer // whichever timer ends the present state
}

func (m *machine) isInvite() bool { return m.key.method == sipmsg.Invite }

// pending reports whether the final response is still to come.
func (m *machine) pending() bool { return m.state <= proceeding }

func (m *machine) transmit() {
	if m.last != nil {
		m.layer.send(m.flow, m.last, m.failed)
	}
}

// repeat sends the last message again after wait, and then at doubling intervals
// of at most limit.
func (m *machine) repeat(wait, limit time.Duration) {
	m.repeater = m.owner.AfterFunc(wait, func() {
		m.layer.repeated.Inc()
		m.transmit()
		next := min(2*wait, limit)
		if m.state == proceeding {
			next = limit // RFC 3261 §17.1.2.2
		}
		m.repeat(next, limit)
	})
}

// enter moves to a state and stops the timers of the last one.
func (m *machine) enter(next state) {
	m.state = next
	m.repeater.Stop()
	m.deadline.Stop()
}

// linger keeps the transaction for d to absorb repeats, and then calls end. A
// reliable transport has none, so there it ends at once.
func (m *machine) linger(d time.Duration, end func()) {
	if m.flow.Protocol.Reliable() {
		end()
	} else {
		m.deadline = m.owner.AfterFunc(d, end)
	}
}
