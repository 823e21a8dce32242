package reports

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/compound"
	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/internal/quality"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/store/record"
	"github.com/xrsbc/xrsbc/xr"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// X offers and Y answers.
const (
	x = packet.Caller
	y = packet.Callee

	packetTime = 20 * time.Millisecond
)

var ssrcs = [2]uint32{x: 0x1111, y: 0x2222}

// rig is one negotiated line on a simulated clock.
type rig struct {
	t        testing.TB
	start    time.Time
	now      time.Time
	quality  *quality.Call
	measured *quality.Line
	counters *Counters
	call     *Call
	line     *Line
	peers    *[2]Peer
	// ticks counts the packet times that have passed; lose names those in which X's packet is lost.
	ticks  int
	lose   []int
	late   time.Duration
	silent [2]bool
	sent   [2][]sent
}

type sent struct {
	at       time.Time
	datagram []byte
}

// setup gives each side's extra SDP lines and its trunk's policy.
type setup struct {
	x, y             string
	xPolicy, yPolicy func(*sdpxr.Policy)
	profile          string
}

func tokens(list string) []sdpxr.Token {
	all := []sdpxr.Token{}
	for text := range strings.FieldsSeq(list) {
		var token sdpxr.Token
		if err := token.UnmarshalText([]byte(text)); err != nil {
			panic(err)
		}
		all = append(all, token)
	}
	return all
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newRig(t testing.TB, s setup) *rig {
	if s.profile == "" {
		s.profile = "RTP/AVP"
	}
	var media [2]*sdpxr.Media
	var policies [2]*sdpxr.Policy
	for side, change := range []func(*sdpxr.Policy){s.xPolicy, s.yPolicy} {
		// Unless a test says otherwise, what the relay makes travels apart from what it forwards.
		policies[side] = new(sdpxr.DefaultPolicy())
		policies[side].Identity = sdpxr.IdentityOwn
		if change != nil {
			change(policies[side])
		}
		body := fmt.Sprintf("v=0\nc=IN IP4 127.0.0.1\nm=audio 4000 %s 0\n%s\n", s.profile, []string{s.x, s.y}[side])
		media[side] = &must(sdpxr.Parse([]byte(body))).Media[0]
	}
	offer := must(sdpxr.Negotiate(*media[x], policies[x], policies[y]))
	agreement := must(offer.Answer(*media[y]))

	r := &rig{t: t, start: time.Unix(1_700_000_000, 0), quality: quality.NewCall(&quality.Config{}), counters: NewCounters(nil)}
	r.now = r.start
	r.call = NewCall(policies, r.counters)
	r.peers = &[2]Peer{
		x: NewPeer(media[x], agreement.Offerer, agreement.Forward),
		y: NewPeer(media[y], agreement.Answerer, offer.Forward),
	}
	r.line = r.addLine()
	r.measured = r.line.quality
	return r
}

// addLine opens a line on the same terms as the first.
func (r *rig) addLine() *Line {
	l := r.call.AddLine(r.quality.AddLine())
	l.quality.Describe(r.now, [2]*sdpxr.Media{r.peers[x].Media, r.peers[y].Media})
	l.Describe(r.now, r.peers)
	return l
}

func (r *rig) SendRTCP(to packet.Side, datagram []byte) bool {
	r.sent[to] = append(r.sent[to], sent{r.now, slices.Clone(datagram)})
	return true
}

// run lets both sides talk, and the relay report, for a time.
func (r *rig) run(d time.Duration) {
	for range d / packetTime {
		for _, from := range packet.Sides {
			if !r.silent[from] && (from != x || !slices.Contains(r.lose, r.ticks)) {
				r.measured.RTP(from, &meter.Observation{
					At: r.now.Add(r.late), SSRC: ssrcs[from], Sequence: uint16(r.ticks), Timestamp: uint32(r.ticks * 160), Size: 160, TTL: 64,
				})
			}
		}
		r.ticks++
		r.now = r.now.Add(packetTime)
		if next := r.line.Next(); !next.IsZero() && !r.now.Before(next) {
			r.line.SendDue(r.now, r)
		}
	}
}

// runUntilReport runs until a side is sent a report of ours, and returns it.
func (r *rig) runUntilReport(to packet.Side) []byte {
	r.t.Helper()
	before := len(r.sent[to])
	for deadline := r.now.Add(time.Minute); len(r.sent[to]) == before; r.run(packetTime) {
		if r.now.After(deadline) {
			r.t.Fatalf("the %s was sent no report", to)
		}
	}
	return r.sent[to][before].datagram
}

func (r *rig) relay(from packet.Side, datagram []byte) []byte {
	return r.line.Relay(from, r.now, r.now, slices.Clone(datagram))
}

func (r *rig) record() *record.Call {
	rec := record.New(r.start, r.start, r.now)
	rec.Legs = []record.Leg{record.NewLeg(record.Caller), record.NewLeg(record.Callee)}
	r.call.Fill(rec)
	r.quality.Fill(rec)
	return rec
}

// report returns a compound from one side that holds the given blocks.
func report(from packet.Side, blocks ...[]byte) []byte {
	datagram := must(rtcp.Marshal([]rtcp.Packet{
		&rtcp.ReceiverReport{SSRC: ssrcs[from]},
		rtcp.NewCNAMESourceDescription(ssrcs[from], from.String()),
	}))
	if len(blocks) == 0 {
		return datagram
	}
	body := slices.Concat(blocks...)
	return slices.Concat(datagram, []byte{0x80, 207, 0, byte(len(body)/4 + 1)}, words(ssrcs[from]), body)
}

func words(values ...uint32) (b []byte) {
	for _, v := range values {
		b = binary.BigEndian.AppendUint32(b, v)
	}
	return b
}

// block returns a block of the given length field about X's stream, otherwise all zero.
func block(blockType, flags, length byte) []byte {
	return slices.Concat([]byte{blockType, flags, 0, length}, words(ssrcs[x]), make([]byte, 4*(length-1)))
}

var (
	statSummary     = block(6, 0, 9)
	voipMetrics     = block(7, 0, 8)
	measurementInfo = block(14, 0, 7)
	delay           = block(16, 0xC0, 6)
	discardSummary  = block(18, 0xC0, 2)
	earlyDiscards   = block(24, 0xD0, 2)
	lateDiscards    = block(24, 0xE0, 2)
	unknown         = block(200, 0, 1)
	referenceTime   = append([]byte{4, 0, 0, 2}, words(0xAAAA1234, 0x5678BBBB)...)
)

func dlrr(fields ...uint32) []byte {
	return append([]byte{5, 0, 0, byte(len(fields))}, words(fields...)...)
}

// types lists the types of the XR blocks in a datagram.
func types(datagram []byte) []int {
	all := []int{}
	for _, p := range compound.Parse(datagram).Packets {
		for _, b := range p.Blocks {
			all = append(all, int(b.Type()))
		}
	}
	return all
}

// valuesOf decodes the first block of a type that pion does not know.
func valuesOf(datagram []byte, blockType xr.Type) map[string]any {
	for _, b := range compound.Parse(datagram).Usable {
		if b.Type() == blockType {
			return b.Values(8000)
		}
	}
	return nil
}

// decode returns the first block of a type as pion reads it, and the SSRC that it came under.
func decode[T rtcp.ReportBlock](t testing.TB, datagram []byte) (found T, sender uint32) {
	t.Helper()
	for _, p := range must(rtcp.Unmarshal(datagram)) {
		if xr, ok := p.(*rtcp.ExtendedReport); ok {
			for _, b := range xr.Reports {
				if found, ok = b.(T); ok {
					return found, xr.SenderSSRC
				}
			}
		}
	}
	t.Fatalf("no %T among blocks %v", found, types(datagram))
	return found, 0
}
