package trace

import (
	"bytes"
	"cmp"
	"hash/maphash"
	"slices"
	"sync"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/store/record"
)

// A call's trace has at most so many bytes of SIP and of RTCP: half from its beginning, and the rest from its end.
const (
	maxSIP  = 64 << 10
	maxRTCP = 16 << 10
)

// Dialog is what a call's SIP is known by. It is zero if the SBC sees none.
type Dialog struct {
	// CallIDs has the caller's, and then the callee's.
	CallIDs   [2]string
	CallerTag string
}

// onCalleeLeg tells a message's leg. A proxy's two have one Call-ID, and there
// what the caller asks is received from it, and sent to the callee.
func (d *Dialog) onCalleeLeg(p *Packet) bool {
	if d.CallIDs[0] != d.CallIDs[1] {
		return string(sipmsg.PeekCallID(p.Data)) == d.CallIDs[1]
	}
	m, _ := sipmsg.Skim(p.Data)
	tag, _ := sipmsg.SkimAddress(m.Get("From")).Params.Get("tag")
	towardsCallee := (tag == d.CallerTag) == m.IsRequest()
	return towardsCallee == p.Sent
}

// Tape gathers one call's packets. It is safe for concurrent use, and a nil Tape does nothing.
type Tape struct {
	recorder *Recorder
	dialog   Dialog
	resumed  bool

	// These belong to the recorder's lock. next leads to another tape with the same Call-ID.
	id   string
	next [2]*Tape

	mu   sync.Mutex
	sip  reel
	rtcp *reel
	// invite is a hash of the last INVITE that was received.
	invite uint64
	// latest has the last ordinary RTCP that each peer sent, and was sent.
	latest               [4][]byte
	skippedRTCP, dropped int32
	// bytes is what the recorder has been charged.
	bytes int32
	// heard and ended are in the recorder's ticks, and zero until they happen.
	heard, ended int32
	// watched is set while the tape is on the recorder's list, and recorded once the store has the call's record.
	watched, recorded, closed bool
}

var seed = maphash.MakeSeed()

func (t *Tape) addSIP(p *Packet) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !p.Sent && bytes.HasPrefix(p.Data, []byte(sipmsg.Invite+" ")) {
		invite := maphash.Bytes(seed, p.Data)
		if t.ended != 0 && invite != t.invite && !sipmsg.Continues(p.Data) {
			return // a new try, by a caller that keeps its Call-ID
		}
		t.invite = invite
	}
	if !t.admits(p) {
		return
	}
	t.sip.add(p.encode(nil), maxSIP)
	t.watch()
	t.settle()
}

// AddRTCP copies a datagram. Unless every call is kept, one that tells of no loss
// lasts only until the next on its path, so that a good call holds next to nothing.
func (t *Tape) AddRTCP(p Packet) {
	if t == nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.admits(&p) {
		return
	}
	defer t.settle()
	if t.recorder.keep == KeepAll || tellsOfLoss(p.Data) {
		t.addToRTCP(&p)
		return
	}
	path := 0
	if p.Callee {
		path = 2
	}
	if p.Sent {
		path++
	}
	if t.latest[path] != nil {
		t.skippedRTCP++
	}
	t.latest[path] = p.encode(t.latest[path])
}

func (t *Tape) addToRTCP(p *Packet) {
	if t.rtcp == nil {
		t.rtcp = new(reel)
	}
	t.rtcp.add(p.encode(nil), maxRTCP)
	t.watch()
}

// tellsOfLoss reports whether a datagram's first report block gives 2% or more (RFC 3550 §6.4).
func tellsOfLoss(datagram []byte) bool {
	const countMask, inReceiverReport, inSenderReport, twoPercent = 0x1f, 12, 32, 5
	if len(datagram) <= inReceiverReport || datagram[0]&countMask == 0 {
		return false
	}
	switch rtcp.PacketType(datagram[1]) {
	case rtcp.TypeReceiverReport:
		return datagram[inReceiverReport] >= twoPercent
	case rtcp.TypeSenderReport:
		return len(datagram) > inSenderReport && datagram[inSenderReport] >= twoPercent
	}
	return false
}

// admits reports whether there is room for p, and counts it if there is none.
func (t *Tape) admits(p *Packet) bool {
	if t.closed {
		return false
	}
	r := t.recorder
	if r.bytes.Load()+int64(len(p.Data)) > r.maxBytes {
		t.dropped++
		r.dropped.Inc()
		return false
	}
	return true
}

// settle charges the recorder for what the tape now holds.
func (t *Tape) settle() {
	size := t.sip.size()
	if t.rtcp != nil {
		size += t.rtcp.size()
	}
	for _, packet := range t.latest {
		size += cap(packet)
	}
	if change := int32(size) - t.bytes; change != 0 {
		t.bytes += change
		t.recorder.bytes.Add(int64(change))
	}
}

// watch has the recorder come back to the tape once it is quiet.
func (t *Tape) watch() {
	t.heard = t.recorder.ticks.Load()
	if !t.watched {
		t.watched = true
		t.recorder.watch(t)
	}
}

// End is given the call's record, or nil if it will have none. If the trace is to be
// kept, the tape runs on for the messages that follow, such as the 200 to a BYE.
// Only the first End counts.
func (t *Tape) End(call *record.Call) {
	switch {
	case t == nil || t.hasEnded():
	case call == nil || !t.recorder.keep.Wants(call):
		t.close()
	default:
		t.mu.Lock()
		defer t.mu.Unlock()
		t.ended = t.recorder.ticks.Load()
		t.watch()
	}
}

func (t *Tape) hasEnded() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.ended != 0
}

// close frees all that the tape holds.
func (t *Tape) close() {
	t.recorder.remove(t)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.closed, t.sip, t.rtcp, t.latest = true, reel{}, nil, [4][]byte{}
	t.settle()
}

// read returns the trace so far, with its secrets blanked, or nil if the tape is closed.
func (t *Tape) read() *Trace {
	t.mu.Lock()
	if t.closed {
		t.mu.Unlock()
		return nil
	}
	sip, reports, latest := t.sip, *cmp.Or(t.rtcp, new(reel)), decoder{rest: slices.Concat(t.latest[:]...)}
	trace := &Trace{NoSIP: t.dialog == Dialog{}, Resumed: t.resumed, OmittedRTCP: int(t.skippedRTCP), Dropped: int(t.dropped)}
	t.mu.Unlock() // A reel's packets never change, so the call need not wait for the rest.

	head, tail, cut := sip.read(maxSIP)
	trace.SIP, trace.CutAt, trace.Cut = slices.Concat(head, tail), len(head), cut
	for i := range trace.SIP {
		p := &trace.SIP[i]
		p.Callee = t.dialog.onCalleeLeg(p)
		Redact(p.Data)
	}
	head, tail, cut = reports.read(maxRTCP)
	trace.RTCP = inOrder(head, tail, latest.packets())
	trace.OmittedRTCP += cut
	return trace
}
