package reports

import (
	"bytes"
	"maps"
	"testing"
	"time"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/compound"
	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/xr/meter"
)

func TestSpeaksForAFarEndThatSendsNoRTCP(t *testing.T) {
	r := newRig(t, setup{xPolicy: asPeer})
	r.lose = []int{10, 11, 40}
	r.run(time.Second)
	r.relay(x, must((&rtcp.SenderReport{SSRC: ssrcs[x], NTPTime: 7 << 16}).Marshal()))
	heard := r.now

	datagram := r.runUntilReport(x)
	packets := rtcp.CompoundPacket(must(rtcp.Unmarshal(datagram)))
	if err := packets.Validate(); err != nil || len(packets) != 2 {
		t.Fatalf("want an SR and an SDES; got %v, %v", packets, err)
	}
	sent := uint32(r.ticks)
	want := &rtcp.SenderReport{
		SSRC: ssrcs[y], NTPTime: uint64(r.now.Unix()+2208988800)<<32 + uint64(r.now.Nanosecond())<<32/1e9,
		RTPTime: 160 * sent, PacketCount: sent, OctetCount: 160 * sent,
		Reports: []rtcp.ReceptionReport{{
			SSRC: ssrcs[x], FractionLost: uint8(256 * 3 / sent), TotalLost: 3, LastSequenceNumber: sent - 1,
			LastSenderReport: 7, Delay: uint32(r.now.Sub(heard) * 65536 / time.Second),
		}},
	}
	if !bytes.HasPrefix(datagram, must(want.Marshal())) {
		t.Errorf("got %v, want %v", packets[0], want)
	}

	// X's echo times its leg, and means nothing to Y.
	r.run(540 * time.Millisecond)
	echo := func(lastSR, delay uint32) []byte {
		return must((&rtcp.ReceiverReport{SSRC: ssrcs[x], Reports: []rtcp.ReceptionReport{
			{SSRC: ssrcs[y], LastSequenceNumber: sent, LastSenderReport: lastSR, Delay: delay},
		}}).Marshal())
	}
	if got := r.relay(x, echo(uint32(want.NTPTime>>16), 0x8000)); !bytes.Equal(got, echo(0, 0)) {
		t.Errorf("Y got %x", got)
	}
	if rec := r.record(); rec.Legs[x].RTTMS == nil || rec.Legs[x].RTTMS.Mean != 40 || rec.MOSCQ == nil {
		t.Errorf("X's round trip = %+v, want 40 ms and a MOS-CQ", rec.Legs[x].RTTMS)
	}

	next := must(rtcp.Unmarshal(r.runUntilReport(x)))[0].(*rtcp.SenderReport).Reports[0]
	if next.FractionLost != 0 || next.TotalLost != 3 {
		t.Errorf("the next block is %+v", next)
	}
	r.sent[x] = nil
	for range 10 {
		r.relay(y, report(y))
		r.run(5 * time.Second)
	}
	if r.line.SendLast(r.now, r); len(r.sent[x]) > 0 {
		t.Errorf("X got %d reports of ours beside Y's", len(r.sent[x]))
	}
}

func TestWhenTheRelaySpeaksForTheFarEnd(t *testing.T) {
	with := func(change func(*sdpxr.Policy)) func(*sdpxr.Policy) {
		return func(p *sdpxr.Policy) { *p = sdpxr.DefaultPolicy(); change(p) }
	}
	byDefault := with(func(*sdpxr.Policy) {})
	for _, tc := range []struct {
		name string
		setup
		prepare func(*rig)
		// want is the type of the report, which must have a block; 0 for none.
		want rtcp.PacketType
	}{
		{name: "by default", setup: setup{xPolicy: byDefault}, want: rtcp.TypeSenderReport},
		{name: "X wants no XR", setup: setup{x: "a=rtcp-xr", xPolicy: byDefault}, want: rtcp.TypeSenderReport},
		{name: "reports off", setup: setup{xPolicy: with(func(p *sdpxr.Policy) { p.Reports = sdpxr.ReportsOff })}},
		{name: "inject off", setup: setup{xPolicy: with(func(p *sdpxr.Policy) { p.Inject = sdpxr.InjectOff })}},
		{name: "own identity"},
		{name: "no bandwidth", setup: setup{x: "b=RS:0\nb=RR:0", xPolicy: byDefault}},
		{
			name: "no bandwidth for a Y that only listens", setup: setup{x: "b=RS:800\nb=RR:0", y: "a=recvonly", xPolicy: byDefault},
			prepare: func(r *rig) { r.silent[y] = true },
		},
		{name: "encrypted", setup: setup{profile: "RTP/SAVP", xPolicy: byDefault}},
		{name: "Y may be dead", setup: setup{xPolicy: byDefault}, prepare: func(r *rig) { r.silent[y] = true }},
		{
			name: "Y only listens", setup: setup{y: "a=recvonly", xPolicy: byDefault},
			prepare: func(r *rig) { r.silent[y] = true }, want: rtcp.TypeReceiverReport,
		},
		{name: "lip sync", setup: setup{xPolicy: byDefault}, prepare: func(r *rig) { r.addLine() }, want: rtcp.TypeReceiverReport},
		{
			name: "the other line has closed", setup: setup{xPolicy: byDefault},
			prepare: func(r *rig) { r.addLine().Describe(r.now, nil) }, want: rtcp.TypeSenderReport,
		},
	} {
		t.Run(tc.name, func(t *testing.T) {
			r := newRig(t, tc.setup)
			if tc.prepare != nil {
				tc.prepare(r)
			}
			if r.run(time.Minute); (len(r.sent[x]) == 0) != (tc.want == 0) {
				t.Fatalf("X got %d reports", len(r.sent[x]))
			}
			for _, s := range r.sent[x] {
				p := compound.Parse(s.datagram).Packets
				if len(p) != 2 || p[0].Type != tc.want || p[0].Raw[0]&0x1F != 1 || s.at.Sub(r.start) < 3*time.Second {
					t.Errorf("after %v X got %x", s.at.Sub(r.start), s.datagram)
				}
			}
		})
	}
}

func TestStandInsKeepToTheBandwidth(t *testing.T) {
	r := newRig(t, setup{x: "b=RS:100\nb=RR:0", xPolicy: asPeer})
	r.run(30 * time.Minute)
	bits := 0
	for _, s := range r.sent[x] {
		bits += 8 * (len(s.datagram) + 28)
	}
	if rate := float64(bits) / 1800; rate < 30 || rate > 50 {
		t.Errorf("sent %.0f bit/s, want under the 50 that are one sender's", rate)
	}
}

func names(datagram []byte) map[uint32]string {
	return maps.Collect(compound.Parse(datagram).Packets[1].CNAMEs())
}

func TestAnSSRCKeepsTheFirstNameItWasGiven(t *testing.T) {
	r := newRig(t, setup{xPolicy: asPeer})
	lent := names(r.runUntilReport(x))[ssrcs[y]]
	if lent == "" {
		t.Fatal("Y was given no name")
	}
	state := saved.Marshal(r.call.Fields)
	r.call.cname, r.call.lent = "", [2]lentNames{}
	if err := saved.Unmarshal(state, r.call.Fields); err != nil {
		t.Fatal(err)
	}
	if got := names(r.relay(y, report(y))); got[ssrcs[y]] != lent {
		t.Errorf("Y's late SDES reached X as %v, want %q", got, lent)
	}
	if got := names(r.runUntilReport(x)); got[ssrcs[y]] != lent {
		t.Errorf("speaking for Y again, we said %v, want %q", got, lent)
	}
	if got := r.relay(x, report(x)); !bytes.Equal(got, report(x)) {
		t.Errorf("X's own SDES became %v", names(got))
	}

	another := must(rtcp.Marshal([]rtcp.Packet{&rtcp.ReceiverReport{SSRC: 9}, rtcp.NewCNAMESourceDescription(9, "callee")}))
	if got := names(r.relay(y, another)); got[9] != lent {
		t.Errorf("before its first RTP, Y's next SSRC reached X as %v", got)
	}

	// Video that is added later must have the same name, and a mixer's sources their own.
	video := r.addLine()
	video.quality.RTP(y, &meter.Observation{At: r.now, SSRC: 5})
	got := names(video.Relay(y, r.now, r.now, must(rtcp.Marshal([]rtcp.Packet{
		&rtcp.ReceiverReport{SSRC: 5},
		&rtcp.SourceDescription{Chunks: append(
			rtcp.NewCNAMESourceDescription(5, "callee").Chunks, rtcp.NewCNAMESourceDescription(6, "other").Chunks...)},
	}))))
	if got[5] != lent || got[6] != "other" {
		t.Errorf("on another line X got %v", got)
	}
}

func TestTheNameInTheFarEndsSDPIsUsed(t *testing.T) {
	r := newRig(t, setup{y: "a=ssrc:8738 cname:callee", xPolicy: asPeer})
	if got := names(r.runUntilReport(x)); got[ssrcs[y]] != "callee" {
		t.Errorf("X got %v", got)
	}
	if got := r.relay(y, report(y)); !bytes.Equal(got, report(y)) {
		t.Errorf("Y's own SDES became %v", names(got))
	}
}

func TestANameFromALoneSDESIsUsed(t *testing.T) {
	r := newRig(t, setup{xPolicy: asPeer})
	r.relay(y, must(rtcp.NewCNAMESourceDescription(ssrcs[y], "y").Marshal()))
	if got := names(r.runUntilReport(x)); got[ssrcs[y]] != "y" {
		t.Errorf("X got %v", got)
	}
}
