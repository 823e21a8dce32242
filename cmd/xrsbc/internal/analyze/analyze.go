// Package analyze finds the calls in a packet capture, and makes for each the
// record that the relay would have made in the capture's place.
package analyze

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/capture"
	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/internal/quality"
	"github.com/xrsbc/xrsbc/internal/recent"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/store/record"
	"github.com/xrsbc/xrsbc/xr/meter"
)

const (
	// maxCalls bounds the calls followed at once, and so memory. It is more
	// than a gigabit link can carry with media.
	maxCalls = 20_000
	// sweepEvery is how often, by the capture's clock, finished calls are looked for.
	sweepEvery = time.Second
)

// Run reads a capture and passes each call's record to emit, soon after the
// call ends. If the capture turns out to be cut off or damaged, Run emits what
// it has and says so in the summary, not in its error.
func Run(ctx context.Context, input io.Reader, emit func(*record.Call) error) (Summary, error) {
	reader, err := capture.NewReader(input)
	if err != nil {
		return Summary{}, err
	}
	a := newAnalyzer(emit)
	for a.err == nil && ctx.Err() == nil {
		var p *capture.Packet
		if p, err = reader.Next(); err != nil {
			break
		}
		a.read(p)
	}
	for _, s := range a.connections.Values() {
		a.drain(s, true)
	}
	a.release(slices.Collect(maps.Keys(a.calls)))

	a.summary.Stats = reader.Stats()
	if errors.Is(err, capture.ErrCutOff) || errors.Is(err, capture.ErrDamaged) {
		a.summary.Fault, err = err, nil
	} else if errors.Is(err, io.EOF) {
		err = nil
	}
	return a.summary, cmp.Or(a.err, err, ctx.Err())
}

// flow is the two ends of a packet.
type flow struct {
	src, dst netip.AddrPort
}

type analyzer struct {
	emit    func(*record.Call) error
	err     error // emit's first
	summary Summary
	quality quality.Config

	now, swept time.Time
	// observation is reused, so that measuring a packet allocates nothing.
	observation meter.Observation

	calls  map[*call]struct{}
	opened int // how many calls there have been
	// byCallID and byCaller hold the latest call of each key.
	byCallID map[string]*call
	byCaller map[callKey]*call
	forks    recent.Map[forkKey, *time.Time]
	// byEndpoint holds the latest call whose SDP gave each address.
	byEndpoint map[netip.AddrPort]*call
	// byFlow and bySource hold the calls that were found without signalling.
	byFlow      map[flow]route
	bySource    map[source]route
	candidates  recent.Map[flow, candidate]
	connections recent.Map[flow, *tcpStream]
	// waiting counts the packets that wait for a payload type to be inferred.
	waiting int
}

func newAnalyzer(emit func(*record.Call) error) *analyzer {
	return &analyzer{
		emit:        emit,
		calls:       map[*call]struct{}{},
		byCallID:    map[string]*call{},
		byCaller:    map[callKey]*call{},
		forks:       recent.Map[forkKey, *time.Time]{Limit: maxForks},
		byEndpoint:  map[netip.AddrPort]*call{},
		byFlow:      map[flow]route{},
		bySource:    map[source]route{},
		candidates:  recent.Map[flow, candidate]{Limit: maxCandidates},
		connections: recent.Map[flow, *tcpStream]{Limit: maxConnections},
	}
}

func (a *analyzer) read(p *capture.Packet) {
	// Some Linux kernels stamp a SYN-ACK years ahead, which would end every call.
	if !p.TCP || len(p.Payload) > 0 {
		a.now = p.At
	}
	if a.now.Sub(a.swept).Abs() >= sweepEvery {
		a.sweep()
	}
	if p.TCP {
		a.readTCP(p)
		return
	}
	switch packet.Classify(p.Payload) {
	case packet.RTP:
		a.readRTP(p)
	case packet.RTCP:
		a.readRTCP(p)
	default:
		data := bytes.TrimLeft(p.Payload, "\r\n")
		if !sipmsg.Starts(data) {
			a.summary.OtherUDP++
			return
		}
		if p.Missing > 0 {
			a.summary.UnreadSIP++
		}
		m, _ := skim(data)
		a.readSIP(m, p)
	}
}

func (a *analyzer) sweep() {
	a.swept = a.now
	var over []*call
	for c := range a.calls {
		if c.over(a.now) {
			over = append(over, c)
		} else if c.sawRTP && a.now.Sub(c.lastSeen) > copyDelay {
			c.rest()
		}
	}
	a.release(over)
}

func (a *analyzer) newCall(at time.Time) *call {
	if len(a.calls) == maxCalls {
		a.makeRoom()
	}
	a.opened++
	c := &call{number: a.opened, started: at, lastSeen: at, quality: quality.NewCall(&a.quality)}
	a.calls[c] = struct{}{}
	return c
}

// makeRoom releases the tenth of the calls that have been quiet for longest.
func (a *analyzer) makeRoom() {
	quiet := slices.SortedFunc(maps.Keys(a.calls), func(a, b *call) int {
		return cmp.Or(a.lastSeen.Compare(b.lastSeen), a.number-b.number)
	})[:maxCalls/10]
	for _, c := range quiet {
		if c.ended.IsZero() {
			a.summary.Displaced++
		}
	}
	a.release(quiet)
}

// release emits calls in the order that they began, and forgets them.
func (a *analyzer) release(calls []*call) {
	slices.SortFunc(calls, func(a, b *call) int { return a.number - b.number })
	for _, c := range calls {
		delete(a.calls, c)
		a.forgetDialog(c)
		for _, e := range c.endpoints {
			a.unbind(c, e.addr)
		}
		a.forgetRoutes(c)
		a.finishMeasuring(c)
		if a.err == nil {
			a.summary.Calls++
			a.err = a.emit(c.record())
		}
	}
}

func (a *analyzer) finishMeasuring(c *call) {
	if c.inference != nil {
		a.measureWaiting(c, true)
	}
	for _, l := range c.lines {
		for _, from := range packet.Sides {
			l.blameRelay(from, true)
		}
		a.summary.Unsent += l.unsent
	}
	if slices.ContainsFunc(c.lines, func(l *line) bool { return l.relay.neverSent() }) {
		a.summary.NeverRelayed++
	}
}
