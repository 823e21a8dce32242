package mediarelay

import (
	"cmp"
	"math/rand/v2"
	"net/netip"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/internal/quality"
	"github.com/xrsbc/xrsbc/mediarelay/internal/dtls"
	"github.com/xrsbc/xrsbc/mediarelay/internal/forward"
	"github.com/xrsbc/xrsbc/mediarelay/internal/reports"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/store/record"
)

// SessionConfig describes one call.
type SessionConfig struct {
	// Caller and Callee are the trunks of the two peers. Callee is nil for a
	// call that was refused before it was routed, and needs only a record.
	// If either is nil, Offer and Answer return an error.
	Caller, Callee *Trunk
	// OnTimeout, if not nil, is called at most once, when an answered call's
	// media has stopped for too long. It should end the call.
	OnTimeout func()
	// OnChange, if not nil, is called when the media has made the last saved state out
	// of date, as a new SRTP stream or a peer behind a NAT does. It should save the
	// session at once. It has a goroutine of its own, and is not called again before
	// the next [Session.AppendState].
	OnChange func()
	// OnRTCP, if not nil, sees each readable RTCP datagram that is received or
	// made. It must not block or use the session.
	OnRTCP func(RTCP)
	// PassTCP leaves media lines that do not run over UDP, such as MSRP's, as they are,
	// for the peers to connect directly. Otherwise they are declined.
	PassTCP bool
	// LogID names the call in the log, if its record is to have another id than [Session.ID].
	LogID string
}

// Session is the media of one call. It is safe for concurrent use, and must be
// closed.
type Session struct {
	relay     *Relay
	trunks    [2]*Trunk
	onTimeout func()
	onChange  func()
	onRTCP    func(RTCP)
	id, logID string
	started   time.Time
	// changed is true from a call of onChange until the next AppendState.
	changed atomic.Bool
	passTCP bool

	// control serialises the exported methods. Closing or flushing a link waits
	// for that link's handler, which takes mu, so both are done under control
	// alone.
	control sync.Mutex
	// offer is the latest offer, which Answer and Rollback act on.
	offer   *offer
	origins [2]origin
	record  *record.Call

	// mu guards all that packets and the agenda reach.
	mu sync.Mutex
	// first is the first of lines. Most calls have no other, and a packet finds
	// it sooner beside mu.
	first      line
	lines      []*line
	signalling [2]netip.Addr
	quality    quality.Call
	reports    reports.Call
	answered   time.Time
	// concluded is nil until the last reports have been sent.
	concluded *record.Call
	// negotiated is when the media timeout last started afresh.
	negotiated time.Time
	transports [2]Transport
	// certificate is nil until a leg needs one for DTLS.
	certificate *dtls.Certificate
	timedOut    bool
	closed      bool
	faulted     bool
	// warned says, by side, whether refused RTP has been logged.
	warned [2]bool

	// agenda is the index, in relay.agendas, of the timer queue that wakes this session.
	agenda uint8
	// place is the session's position in that queue, from 1; 0 if it is not queued.
	// The agenda's lock guards it.
	place int
}

// NewSession starts a call. It takes no ports until the first offer.
func (r *Relay) NewSession(cfg SessionConfig) *Session {
	s := &Session{
		relay:     r,
		trunks:    [2]*Trunk{cfg.Caller, cfg.Callee},
		onTimeout: cfg.OnTimeout,
		onChange:  cfg.OnChange,
		onRTCP:    cfg.OnRTCP,
		passTCP:   cfg.PassTCP,
		started:   time.Now(),
		agenda:    rand.N[uint8](agendaCount),
		quality:   *quality.NewCall(&r.quality),
	}
	s.id, s.logID = record.NewID(s.started), cfg.LogID
	var policies [2]*sdpxr.Policy
	for side, trunk := range s.trunks {
		if trunk != nil {
			policies[side], s.transports[side] = &trunk.Policy, trunk.Transport
			if trunk.DistrustReports {
				s.quality.Distrust(packet.Side(side))
			}
		}
	}
	s.reports = *reports.NewCall(policies, r.counters)
	for _, side := range packet.Sides {
		s.reports.InsistOnReports(side, s.transports[side].Reports)
	}
	return s
}

// ID returns the id of the call's record.
func (s *Session) ID() string { return s.id }

func (s *Session) noteChange() {
	if s.onChange != nil && s.changed.CompareAndSwap(false, true) {
		go s.onChange()
	}
}

// SetSignalling gives the address that a side's signalling comes from, and so
// that its media may come from. Call it before sending that side an offer, as
// its media can overtake its answer.
func (s *Session) SetSignalling(side Side, addr netip.Addr) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.signalling[side] = addr.Unmap()
	for _, l := range s.lines {
		l.configure()
	}
}

// SetTransport takes the place of a side's [Trunk.Transport] in this session,
// from the next offer or answer on.
func (s *Session) SetTransport(side Side, t Transport) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.transports[side] = t
	s.reports.InsistOnReports(packet.Side(side), t.Reports)
}

// advertised returns the address that a side is told to send its media to.
func (s *Session) advertised(side packet.Side) netip.Addr {
	return cmp.Or(s.transports[side].MediaAddress, s.relay.advertised(s.trunks[side]))
}

// Connect notes that the call was answered, and starts the media timeout.
// Later calls only undo [Session.Conclude].
func (s *Session) Connect() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.concluded = nil
	if s.answered.IsZero() {
		s.answered = time.Now()
		s.quality.Answered(s.answered)
		s.restartTimers(s.answered)
	}
}

// flush has every packet that has arrived measured, and returns the links.
func (s *Session) flush() []*forward.Link {
	links := s.links()
	for _, link := range links {
		link.Flush()
	}
	return links
}

// collect has every packet that has been forwarded measured.
func (s *Session) collect() {
	for _, link := range s.links() {
		link.Collect()
	}
}

func (s *Session) links() (links []*forward.Link) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, l := range s.lines {
		if l.link != nil {
			links = append(links, l.link)
		}
	}
	return links
}

func closeLinks(links []*forward.Link) {
	for _, link := range links {
		link.Close()
	}
}

// contain runs measuring or reporting, a fault in which must not harm a call. It
// logs the session's first. The caller holds mu.
func (s *Session) contain(work func()) (completed bool) {
	defer func() {
		fault := recover()
		if fault == nil {
			return
		}
		s.relay.faults.Inc()
		if !s.faulted {
			s.faulted = true
			s.relay.log.Error("measuring failed; the call goes on", "panic", fault, "stack", string(debug.Stack()))
		}
	}()
	work()
	return true
}
