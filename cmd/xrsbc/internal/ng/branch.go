package ng

import (
	"crypto/sha256"
	"net/netip"
	"time"

	"github.com/xrsbc/xrsbc/internal/queue"
	"github.com/xrsbc/xrsbc/internal/sdpedit"
	"github.com/xrsbc/xrsbc/internal/trace"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/store/record"
)

// branch is one fork of a call, with ports of its own towards both peers.
type branch struct {
	branchState
	call    *call
	session *mediarelay.Session
	// timer fires at Deadline.
	timer  *queue.Timer
	closed bool
}

type branchState struct {
	// Via is the via-branch of the offer that made the branch.
	Via   string
	Peers [2]peer
	Offer offer
	// Status is the latest that the proxy has given for the INVITE, or zero.
	Status int
	// Negotiated is set by the first answer, and Connected once the call counts as answered.
	Negotiated, Connected bool
	// AnswersByOffer is set while the script sends its answers as offers.
	AnswersByOffer bool
	// Signalled is the time of the latest offer or answer.
	Signalled time.Time
	// Deleted is the time of a delete that has yet to take effect, for the reason in End.
	Deleted time.Time
	End     record.End
	// Doubt says how that delete is judged, if the branch is Connected.
	Doubt doubt
	// Deadline is when a delete takes effect or ringing has lasted too long; zero for neither.
	Deadline time.Time
}

type peer struct {
	Tag, Label string
	Trunk      *mediarelay.Trunk // shared, and never changed
	// Unnamed is true if no direction chose the trunk.
	Unnamed bool
	// SDP is the peer's latest, unless that was an offer and has plainly been answered.
	SDP string
	// Given is where the latest SDP that the peer was sent says to send.
	Given netip.AddrPort
	// Transport is the trunk's, as the flags so far have changed it.
	Transport mediarelay.Transport
	// OnlySDES is true if the peer's latest SDP has keys and no fingerprint.
	OnlySDES bool
	// Identity is that of the SDP that the peer is sent, if a flag holds it steady.
	Identity sdpedit.Identity
}

// offer is a branch's latest offer.
type offer struct {
	From    mediarelay.Side
	Via     string
	Digest  [sha256.Size]byte
	Options options
	// Rewritten is what the proxy was given, and is given again if it repeats the offer.
	Rewritten string
	Answered  bool
	// Miscast is true if it came as an answer, and Presumed if it took effect without one.
	Miscast, Presumed bool
	// Crossed is true if its answer came as an offer, for the first time, and so may have been one.
	// AnswerInDoubt is true if its answer was not the first, and so may have been an offer too.
	Crossed, AnswerInDoubt bool
}

// undone reports whether the offer has been rolled back.
func (o *offer) undone() bool { return o.Answered && o.Rewritten == "" }

func (c *call) addBranch(via string, peers [2]peer) *branch {
	b := &branch{call: c, branchState: branchState{Via: via, Peers: peers}}
	b.Peers[mediarelay.Caller].Tag = c.CallerTag
	b.session = c.owner.server.config().Relay.NewSession(b.sessionConfig())
	c.branches = append(c.branches, b)
	return b
}

func (b *branch) sessionConfig() mediarelay.SessionConfig {
	o := b.call.owner
	cfg := mediarelay.SessionConfig{
		Caller: b.Peers[mediarelay.Caller].Trunk, Callee: b.Peers[mediarelay.Callee].Trunk,
		OnTimeout: func() { o.change(func() { b.timeOut(record.MediaTimeout) }) },
		OnChange:  func() { o.post(o.saving.Now) },
		PassTCP:   true,
		LogID:     b.call.id,
	}
	if onRTCP, tape := o.server.config().OnRTCP, b.call.tape; onRTCP != nil || tape != nil {
		cfg.OnRTCP = func(d mediarelay.RTCP) {
			tape.AddRTCP(trace.OfRTCP(d.At, d.Source, d.Destination, d.Data, d.Injected, d.Side == mediarelay.Callee))
			if onRTCP != nil {
				onRTCP(o.callID, d)
			}
		}
	}
	return cfg
}

func (b *branch) calleeTag() string { return b.Peers[mediarelay.Callee].Tag }

// confirmed reports whether the proxy has said that this branch's callee took the call.
func (b *branch) confirmed() bool { return b.Status/100 == 2 }

// advance acts on the status that came with a command, or on the lack of one.
// From a proxy that gives none, early media cannot be told from an answered call.
func (b *branch) advance(status int) {
	if status != 0 && status < 300 && !b.confirmed() {
		b.Status = status
	}
	if b.Negotiated && !b.Connected && (b.Status == 0 || b.confirmed()) {
		b.Connected = true
		b.session.Connect()
	}
	if status/100 == 2 {
		b.call.closeAll(func(other *branch) bool { return !other.confirmed() })
	}
}

// keep withdraws any delete.
func (b *branch) keep() {
	b.Deleted, b.End, b.Doubt, b.Deadline = time.Time{}, record.End{}, doubt{}, time.Time{}
	if b.Connected {
		b.session.Connect()
		b.timer.Stop()
	} else {
		b.wakeAfter(b.call.owner.server.config().RingTimeout)
	}
}

func (b *branch) wakeAfter(d time.Duration) {
	b.Deadline = time.Now().Add(d)
	b.timer.Stop()
	o := b.call.owner
	b.timer = o.queue.AfterFunc(d, func() { o.change(b.expire) })
}

func (b *branch) expire() {
	if b.closed || b.Deadline.IsZero() || time.Now().Before(b.Deadline) {
		return
	}
	cfg := b.call.owner.server.config()
	switch {
	case b.Deleted.IsZero() && b.heardWithin(cfg.RingTimeout/2):
		b.keep() // a long announcement, or a 2xx that the proxy did not mention
	case !b.Deleted.IsZero() && b.Connected:
		b.judge(time.Now())
	default:
		b.timeOut(record.Timeout)
	}
}

func (b *branch) heardWithin(d time.Duration) bool {
	return time.Since(lastPacket(b.session.Snapshot(), roles[:]...)) < d
}

// timeOut closes the branch, if it is open, and then the call if it has no other.
func (b *branch) timeOut(reason record.Reason) {
	if !b.closed {
		b.call.closeFor(b, reason)
		b.call.finishIfEmpty()
	}
}
