package analyze

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/capture/capturetest"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/store/record"
	"github.com/xrsbc/xrsbc/xr/meter"
)

const (
	facingAlice, facingAliceRTCP = "198.51.100.9:30000", "198.51.100.9:30001"
	facingBob, facingBobRTCP     = "198.51.100.9:30002", "198.51.100.9:30003"

	noiseType, eventType = 13, 101
	eventMap             = "a=rtpmap:101 telephone-event/8000"
)

// throughProxy sends an offer and its answer over both hops. Each body is followed by the proxy's version.
func (s *scene) throughProxy(at time.Duration, cseq, toTag string, bodies ...string) {
	s.udp(at, aliceSIP, proxySIP, message{start: "INVITE", cseq: cseq, toTag: toTag, sdp: bodies[0]}.bytes())
	s.udp(at+ms, proxySIP, bobSIP, message{start: "INVITE", cseq: cseq, toTag: toTag, branch: "p", sdp: bodies[1]}.bytes())
	s.udp(at+2*ms, bobSIP, proxySIP, message{start: "200", cseq: cseq, toTag: "b", branch: "p", sdp: bodies[2]}.bytes())
	s.udp(at+3*ms, proxySIP, aliceSIP, message{start: "200", cseq: cseq, toTag: "b", sdp: bodies[3]}.bytes())
}

// relayedCall has a proxy set up a call through a relay.
func relayedCall(t *testing.T) *scene {
	s := &scene{TB: t}
	s.throughProxy(0, "1 INVITE", "", sdp(aliceRTP, eventMap), sdp(facingBob, eventMap), sdp(bobRTP, eventMap), sdp(facingAlice, eventMap))
	return s
}

// timed is an RTP packet on one hop.
type timed struct {
	at time.Duration
	rtp.Header
	size int
}

// speak returns n packets of PCMU, from 20 ms on.
func speak(ssrc uint32, n int) []timed {
	packets := make([]timed, n)
	for i := range packets {
		header := rtp.Header{Version: 2, SSRC: ssrc, SequenceNumber: uint16(65000 + i), Timestamp: uint32(160 * i)}
		packets[i] = timed{time.Duration(i+1) * 20 * ms, header, 160}
	}
	return packets
}

func (s *scene) send(src, dst string, packets []timed) {
	for _, p := range packets {
		s.udp(p.at, src, dst, s.must((&rtp.Packet{Header: p.Header, Payload: murmur(p.size)}).Marshal()))
	}
}

// without returns packets but for those whose index is picked.
func without(packets []timed, picked func(i int) bool) (kept []timed) {
	for i, p := range packets {
		if !picked(i) {
			kept = append(kept, p)
		}
	}
	return kept
}

func between(first, end int) func(int) bool { return func(i int) bool { return first <= i && i < end } }
func everyTwentieth(i int) bool             { return i%20 == 10 && i < 480 }

// A forwarder returns what a relay sends for what it is given.
type forwarder func([]timed) []timed

func delayed(by time.Duration) forwarder {
	return func(in []timed) []timed {
		out := slices.Clone(in)
		for i := range out {
			out[i].at += by
		}
		return out
	}
}

// renumbered closes the gaps in the sequence, and adds to the SSRC.
func renumbered(ssrc uint32, delay time.Duration) forwarder {
	return func(in []timed) []timed {
		out := delayed(delay)(in)
		for i := range out {
			out[i].SSRC += ssrc
			out[i].SequenceNumber = in[0].SequenceNumber + uint16(i)
		}
		return out
	}
}

// transcoded sends a packet of G.729 whenever it has the audio for one.
func transcoded(packetTime time.Duration) forwarder {
	return func(in []timed) (out []timed) {
		samples, held := int(packetTime/ms)*8, 0
		for _, p := range in {
			for held += p.size; held >= samples; held -= samples {
				header := rtp.Header{Version: 2, PayloadType: 18, SSRC: p.SSRC + 0x10, SequenceNumber: uint16(len(out)), Timestamp: uint32(samples * len(out))}
				out = append(out, timed{p.at + ms, header, samples / 8})
			}
		}
		return out
	}
}

// relayKinds each give the packets by which their count of drops may be out: the audio that they hold.
var relayKinds = map[string]struct {
	forward forwarder
	slack   int64
}{
	"unchanged":       {delayed(ms), 0},
	"unchanged, late": {delayed(150 * ms), 0},
	"new numbers":     {renumbered(0, ms), 0},
	"new SSRC":        {renumbered(0x10, ms), 0},
	"buffered":        {renumbered(0x10, 90*ms), 5},
	"to 10 ms":        {transcoded(10 * ms), 1},
	"to 20 ms":        {transcoded(20 * ms), 0},
	"to 30 ms":        {transcoded(30 * ms), 2},
	"to 60 ms":        {transcoded(60 * ms), 3},
}

// carry ends a relayed call of 10 s, with Alice's two hops as given, and Bob's audio untouched.
func (s *scene) carry(in, out []timed) ([]*record.Call, Summary) {
	s.send(aliceRTP, facingAlice, in)
	s.send(facingBob, bobRTP, out)
	s.send(bobRTP, facingBob, speak(0xb, 500))
	s.send(facingAlice, aliceRTP, delayed(ms)(speak(0xb, 500)))
	s.hangUp(10010*ms, "")
	return s.run()
}

func TestLossBeforeARelayIsTheSenders(t *testing.T) {
	for kind, relay := range relayKinds {
		for name, tt := range map[string]struct {
			lost    func(int) bool
			stream  string
			verdict string
		}{
			"none":      {between(0, 0), "500/500", ""},
			"scattered": {everyTwentieth, "476/500", "loss caller inbound"},
			"outage":    {between(200, 300), "400/500", "burst_loss caller inbound"},
		} {
			t.Run(kind+", "+name, func(t *testing.T) {
				in := without(speak(0xa, 500), tt.lost)
				calls, summary := relayedCall(t).carry(in, relay.forward(in))
				expect(t, calls, "call bye by caller (200); caller 0xa "+tt.stream+"; callee 0xb 500/500")
				equal(t, "verdict", verdict(calls[0]), tt.verdict)
				equal(t, "unsent", summary.Unsent, int64(0))
			})
		}
	}
}

func TestRelayIsBlamedForWhatDidNotLeave(t *testing.T) {
	const inFlight = 13 // the last 250 ms
	for kind, relay := range relayKinds {
		for name, tt := range map[string]struct {
			dropped func(int) bool
			unsent  int64
		}{
			"scattered": {everyTwentieth, 24},
			"for 2 s":   {between(200, 300), 100},
			"for good":  {between(200, 500), 300 - inFlight},
			"all":       {between(0, 500), 500 - inFlight - 2}, // two packets go to learn the packet time
		} {
			t.Run(kind+", "+name, func(t *testing.T) {
				in := speak(0xa, 500)
				calls, summary := relayedCall(t).carry(in, relay.forward(without(in, tt.dropped)))
				expect(t, calls, "call bye by caller (200); caller 0xa 500/500; callee 0xb 500/500")
				if off := summary.Unsent - tt.unsent; off < -relay.slack || off > relay.slack {
					t.Errorf("%d packets unsent, want %d", summary.Unsent, tt.unsent)
				}
				equal(t, "verdict", verdict(calls[0]), "sbc_drop callee outbound")
			})
		}
	}
}

// report has Bob say, each second, how many of the packets that left for him are missing from their sequence.
func (s *scene) report(arrived []timed) {
	for at := second; at < 10*second; at += second {
		got := without(arrived, func(i int) bool { return arrived[i].at > at })
		first, last, before := got[0], got[len(got)-1], without(got, func(i int) bool { return got[i].at > at-second })
		span := func(p []timed) int {
			if len(p) == 0 {
				return 0
			}
			return int(p[len(p)-1].SequenceNumber-first.SequenceNumber) + 1
		}
		lost := span(got) - len(got)
		s.rtcp(at+5*ms, bobRTCP, facingBobRTCP, &rtcp.ReceiverReport{SSRC: 0xb, Reports: []rtcp.ReceptionReport{{
			SSRC: last.SSRC, LastSequenceNumber: uint32(int(first.SequenceNumber) + span(got) - 1), TotalLost: uint32(lost),
			FractionLost: uint8(256 * (lost - span(before) + len(before)) / max(span(got)-span(before), 1)),
		}}})
	}
}

func TestReportsBeyondARelayBlameTheRightHop(t *testing.T) {
	none, outage := between(0, 0), between(200, 300)
	for _, kind := range []string{"unchanged", "new numbers", "new SSRC", "to 20 ms"} {
		for name, tt := range map[string]struct {
			before, inside, beyond func(int) bool
			want                   string
		}{
			"before":           {everyTwentieth, none, none, "loss caller inbound"},
			"inside":           {none, everyTwentieth, none, "sbc_drop callee outbound"},
			"an outage inside": {none, outage, none, "sbc_drop callee outbound"},
			"beyond":           {none, none, everyTwentieth, "loss callee outbound"},
		} {
			t.Run(kind+", "+name, func(t *testing.T) {
				s, in := relayedCall(t), without(speak(0xa, 500), tt.before)
				out := relayKinds[kind].forward(without(in, tt.inside))
				s.report(without(out, tt.beyond))
				calls, _ := s.carry(in, out)
				equal(t, "findings", findings(calls[0]), []string{tt.want})
			})
		}
	}
}

func TestRelaysOutageIsNamedAndTimed(t *testing.T) {
	in := speak(0xa, 500)
	calls, _ := relayedCall(t).carry(in, transcoded(20*ms)(without(in, between(200, 300))))
	f := calls[0].Findings[0]
	equal(t, "start and duration", []int64{f.StartMS, f.DurationMS}, []int64{4020, 2000})
	for _, summary := range []string{f.Summary, calls[0].Verdict.Summary} {
		if !strings.Contains(summary, "relay") || strings.Contains(summary, "SBC") {
			t.Errorf("summary: %s", summary)
		}
	}
}

func TestHealthyRelayIsNotBlamedUnderJitter(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for kind, relay := range relayKinds {
		for _, jitter := range []time.Duration{15 * ms, 60 * ms, 200 * ms} {
			in := without(speak(0xa, 490), func(int) bool { return random.IntN(30) == 0 })
			for i := range in {
				in[i].at += time.Duration(random.Int64N(int64(jitter)))
			}
			slices.SortFunc(in, func(a, b timed) int { return cmp.Compare(a.at, b.at) })
			_, summary := relayedCall(t).carry(in, relay.forward(in))
			equal(t, fmt.Sprintf("%s, %v: unsent", kind, jitter), summary.Unsent, int64(0))
		}
	}
}

func TestWhatARelayMayLeaveOut(t *testing.T) {
	speech, renumber := speak(0xa, 500), renumbered(0x10, ms)
	// replaced has every so many of packets 100 to 299 stand for them all.
	replaced := func(packets []timed, every int, payloadType uint8, size int) []timed {
		packets = slices.Clone(packets)
		for i := 100; i < 300; i++ {
			packets[i].PayloadType, packets[i].size = payloadType, size
		}
		return renumbered(0, 0)(without(packets, func(i int) bool { return between(100, 300)(i) && (i-100)%every != 0 }))
	}
	keys, noise, g729 := replaced(speech, 1, eventType, 4), replaced(speech, 5, noiseType, 1), transcoded(20*ms)(speech)
	for name, tt := range map[string]struct{ in, out []timed }{
		"keys go another way":        {keys, delayed(ms)(without(keys, between(100, 300)))},
		"keys become tones":          {keys, renumber(speech)},
		"tones become keys":          {speech, renumber(replaced(speech, 3, eventType, 4))},
		"comfort noise is dropped":   {noise, renumber(without(noise, between(100, 140)))},
		"silence becomes noise":      {speech, renumber(replaced(speech, 200, noiseType, 1))},
		"silence becomes G.729B's":   {speech, replaced(g729, 200, 18, 2)},
		"duplicates are dropped":     {slices.Concat(speech, delayed(5*ms)(speech)), delayed(ms)(speech)},
		"packet time grows":          {speech, renumber(slices.Concat(g729[:200], transcoded(60*ms)(speech[200:])))},
		"its buffer grows":           {speech, renumber(slices.Concat(speech[:200], delayed(200*ms)(speech[200:])))},
		"the capture ends in flight": {speech, delayed(200 * ms)(speech[:490])},
		"packets follow the BYE":     {speak(0xa, 650), delayed(ms)(speech)},
	} {
		_, summary := relayedCall(t).carry(tt.in, tt.out)
		equal(t, name, summary.Unsent, int64(0))
	}

	s := relayedCall(t)
	s.throughProxy(4*second, "2 INVITE", "b", sdp(aliceRTP, "a=recvonly"), sdp(facingBob, "a=recvonly"), sdp(bobRTP), sdp(facingAlice))
	_, summary := s.carry(speech, delayed(ms)(speech[:199]))
	equal(t, "on hold", summary.Unsent, int64(0))
}

func TestCaptureThatSeesPartOfARelay(t *testing.T) {
	a, b, renumber := speak(0xa, 500), speak(0xb, 500), renumbered(0x10, ms)
	for name, tt := range map[string]struct {
		aliceIn, aliceOut, bobIn, bobOut []timed
		streams, warning                 string
	}{
		"Alice's leg":  {a, nil, nil, renumber(b), "caller 0xa 500/500; callee 0x1b 500/500", ""},
		"Bob's leg":    {nil, renumber(a), b, nil, "caller 0x1a 500/500; callee 0xb 500/500", ""},
		"what it sent": {nil, renumber(a), nil, renumber(b), "caller 0x1a 500/500; callee 0x1b 500/500", ""},
		"what came in": {a, nil, b, nil, "caller 0xa 500/500; callee 0xb 500/500", "calls in which a relay sent nothing, or the capture left out what it sent: 1"},
	} {
		t.Run(name, func(t *testing.T) {
			s := relayedCall(t)
			s.send(aliceRTP, facingAlice, tt.aliceIn)
			s.send(facingBob, bobRTP, tt.aliceOut)
			s.send(bobRTP, facingBob, tt.bobIn)
			s.send(facingAlice, aliceRTP, tt.bobOut)
			calls, summary := s.run()
			expect(t, calls, "call capture_end (200); "+tt.streams)
			equal(t, "verdict", verdict(calls[0]), "")
			equal(t, "unsent", summary.Unsent, int64(0))
			equal(t, "warnings", strings.Join(summary.Warnings(), ""), tt.warning)
		})
	}
}

func TestRelaysOwnAudioDoesNotHideASilentSide(t *testing.T) {
	s := relayedCall(t)
	s.send(bobRTP, facingBob, speak(0xb, 500))
	s.send(facingAlice, aliceRTP, delayed(ms)(speak(0xb, 500)))
	s.send("198.51.100.9:40000", bobRTP, delayed(2*ms)(speak(0xc, 500))) // from a port that no SDP gave
	calls, _ := s.run()
	expect(t, calls, "call capture_end (200); callee 0xb 500/500")
	equal(t, "verdict", verdict(calls[0]), "no_media caller inbound")
}

func TestEachLegOfARelayHasItsOwnRoundTrip(t *testing.T) {
	s := relayedCall(t)
	// Each report spends 30 ms in the relay, and is answered after 1 s. Alice is 10 ms away and back, and Bob 80 ms.
	report := func(ssrc, about, echo uint32) *rtcp.SenderReport {
		return &rtcp.SenderReport{SSRC: ssrc, NTPTime: uint64(ssrc) << 16, Reports: []rtcp.ReceptionReport{{SSRC: about, LastSenderReport: echo, Delay: 1 << 16}}}
	}
	s.rtcp(2000*ms, aliceRTCP, facingAliceRTCP, report(0xa, 0xb, 0))
	s.rtcp(2030*ms, facingBobRTCP, bobRTCP, report(0xa, 0xb, 0))
	s.rtcp(3110*ms, bobRTCP, facingBobRTCP, report(0xb, 0xa, 0xa))
	s.rtcp(3140*ms, facingAliceRTCP, aliceRTCP, report(0xb, 0xa, 0xa))
	s.rtcp(4150*ms, aliceRTCP, facingAliceRTCP, &rtcp.ReceiverReport{SSRC: 0xa, Reports: report(0xa, 0xb, 0xb).Reports})
	calls, _ := s.carry(speak(0xa, 500), delayed(ms)(speak(0xa, 500)))
	equal(t, "round trips", []*record.Spread{calls[0].Legs[0].RTTMS, calls[0].Legs[1].RTTMS},
		[]*record.Spread{{Min: 10, Mean: 10, Max: 10}, {Min: 80, Mean: 80, Max: 80}})
}

func TestLegsOfARelayNumberPayloadTypesApart(t *testing.T) {
	const amr, ilbc = "a=rtpmap:96 AMR/8000", "a=rtpmap:96 iLBC/8000"
	s := &scene{TB: t}
	s.throughProxy(0, "1 INVITE", "", sdp(aliceRTP, amr), sdp(facingBob, ilbc), sdp(bobRTP, ilbc), sdp(facingAlice, amr))
	s.udp(second, aliceRTP, facingAlice, s.rtpPacket(0xa, 96, 0))
	s.udp(second, bobRTP, facingBob, s.rtpPacket(0xb, 96, 0))
	calls, _ := s.run()
	equal(t, "codecs", []*string{calls[0].Streams[0].Codec, calls[0].Streams[1].Codec}, []*string{new("AMR"), new("iLBC")})
}

func TestSRTPIntoARelayIsNotReadAsAudio(t *testing.T) {
	secure := func(addr string) string { return strings.Replace(sdp(addr), "RTP/AVP", "RTP/SAVP", 1) }
	s := &scene{TB: t}
	s.throughProxy(0, "1 INVITE", "", secure(aliceRTP), sdp(facingBob), sdp(bobRTP), secure(facingAlice))
	calls, _ := s.carry(speak(0xa, 500), delayed(ms)(speak(0xa, 500)))
	equal(t, "level", calls[0].Streams[0].Measured.SignalLevelDBm0, (*float64)(nil))
}

func TestLegsOfAB2BUAStayTwoCalls(t *testing.T) {
	s := &scene{TB: t}
	s.connect(0, "1", sdp(aliceRTP), sdp(facingAlice))
	s.connect(ms, "2", sdp(facingBob), sdp(bobRTP))
	s.rtp(second, aliceRTP, facingAlice, 0xa, 100, 50)
	s.rtp(second+ms, facingBob, bobRTP, 0xa, 100, 50, 60)
	calls, _ := s.run()
	expect(t, calls, "call1 capture_end (200); caller 0xa 99/100", "call2 capture_end (200); caller 0xa 98/100")
}

func TestUnsentPacketsKeepTheirTimes(t *testing.T) {
	var l ledger
	var got, want []time.Duration
	note := func(at time.Time) { got = append(got, at.Sub(capturetest.Epoch)) }
	for i, p := range speak(0xa, 500) {
		l.enter(p.observation(), pcmu)
		l.writeOff(false, note)
		if everyTwentieth(i) || between(200, 300)(i) {
			want = append(want, p.at)
			continue
		}
		p.SSRC = 0x1a
		l.leave(p.observation(), pcmu, false)
	}
	l.writeOff(true, note)
	equal(t, "times", got, want)
}

var pcmu = sdpxr.StaticFormat(0)

func (p timed) observation() *meter.Observation {
	return &meter.Observation{At: capturetest.Epoch.Add(p.at), SSRC: p.SSRC, Sequence: p.SequenceNumber, Timestamp: p.Timestamp, Size: uint16(p.size)}
}
