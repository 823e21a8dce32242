package phone_test

import (
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/phone"
)

func connect(t *testing.T, configA, configB phone.MediaConfig) (a, b *phone.Media) {
	t.Helper()
	a, b = newMedia(t, configA), newMedia(t, configB)
	must(t, a.SetRemote(b.SDP()))
	must(t, b.SetRemote(a.SDP()))
	return a, b
}

func TestExactFaultsOnBothPaths(t *testing.T) {
	ctx := deadline(t)
	a, b := connect(t,
		phone.MediaConfig{FirstSequence: 65533, Sending: phone.Impairment{Lose: []uint16{65535}, Delay: time.Millisecond}},
		phone.MediaConfig{Receiving: phone.Impairment{Lose: []uint16{1}, Duplicate: []uint16{0}}})
	must(t, a.SendFast(ctx, 6))
	received, err := b.WaitSequence(ctx, 2)
	must(t, err)
	var got []uint16
	for _, packet := range received.RTP {
		got = append(got, packet.SequenceNumber)
	}
	if want := []uint16{65533, 65534, 0, 0, 2}; !slices.Equal(got, want) {
		t.Errorf("received %v, want %v", got, want)
	}
}

func TestReportsAreHonest(t *testing.T) {
	ctx := deadline(t)
	// Of 64 packets, the 11th and 14th bound a burst of four; the 41st is lost in a gap.
	a, b := connect(t,
		phone.MediaConfig{FirstSequence: 65526, Sending: phone.Impairment{Lose: []uint16{0, 3, 30}}},
		phone.MediaConfig{Blocks: []rtcp.BlockTypeType{rtcp.VoIPMetricsReportBlockType}})
	must(t, a.SendFast(ctx, 64))
	_, err := b.WaitRTP(ctx, 61)
	must(t, err)
	must(t, b.SendReport(ctx))
	received, err := a.WaitRTCP(ctx, 1)
	must(t, err)

	wantRR := []rtcp.ReceptionReport{{SSRC: a.SSRC(), FractionLost: 12, TotalLost: 3, LastSequenceNumber: 1<<16 + 53}}
	gotRR := received.RTCP[0].Packets[0].(*rtcp.ReceiverReport).Reports
	if diff := cmp.Diff(wantRR, gotRR, cmpopts.IgnoreFields(rtcp.ReceptionReport{}, "Jitter")); diff != "" {
		t.Errorf("RR (-want +got):\n%s", diff)
	}
	wantXR := []*rtcp.VoIPMetricsReportBlock{{
		SSRC: a.SSRC(), LossRate: 12, BurstDensity: 128, GapDensity: 4, BurstDuration: 80, GapDuration: 600, Gmin: 16,
		SignalLevel: 127, NoiseLevel: 127, RERL: 127, RFactor: 127, ExtRFactor: 127, MOSLQ: 127, MOSCQ: 127,
	}}
	gotXR := phone.Blocks[*rtcp.VoIPMetricsReportBlock](received)
	if diff := cmp.Diff(wantXR, gotXR, cmpopts.IgnoreTypes(rtcp.XRHeader{})); diff != "" {
		t.Errorf("block 7 (-want +got):\n%s", diff)
	}
}

func TestRoundTrip(t *testing.T) {
	const delay = 20 * time.Millisecond
	for name, test := range map[string]struct {
		packets int
		blocks  []rtcp.BlockTypeType
	}{
		"SR and RR":      {packets: 1},
		"blocks 4 and 5": {blocks: []rtcp.BlockTypeType{rtcp.ReceiverReferenceTimeReportBlockType, rtcp.DLRRReportBlockType}},
	} {
		t.Run(name, func(t *testing.T) {
			ctx, start := deadline(t), time.Now()
			slow := phone.Impairment{Delay: delay}
			a, b := connect(t,
				phone.MediaConfig{Mux: true, Blocks: test.blocks, Sending: slow, Receiving: slow},
				phone.MediaConfig{Mux: true, Blocks: test.blocks})
			must(t, a.Send(ctx, test.packets))
			must(t, a.SendReport(ctx))
			received, err := b.WaitRTCP(ctx, 1)
			must(t, err)
			if from := received.RTCP[0].From; from != a.Addr() {
				t.Errorf("multiplexed RTCP came from %v, want %v", from, a.Addr())
			}
			must(t, b.SendReport(ctx))
			_, err = a.WaitRTCP(ctx, 1)
			must(t, err)
			if got, most := a.RoundTrip(), time.Since(start); got < 2*delay-time.Millisecond || got > most {
				t.Errorf("round trip is %v, want %v to %v", got, 2*delay, most)
			}
		})
	}
}

const layeredSDP = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n" +
	"a=rtcp-xr:voip-metrics\r\na=inactive\r\nm=audio 4000 RTP/AVP 0\r\nc=IN IP4 127.0.0.2\r\na=rtcp:4007\r\na=rtcp-xr\r\n"

func TestParseRemotePrefersMediaLevel(t *testing.T) {
	remote, err := phone.ParseRemote([]byte(layeredSDP))
	must(t, err)
	if remote.RTCP.String() != "127.0.0.2:4007" || remote.XR != "a=rtcp-xr" || remote.Direction != "inactive" {
		t.Errorf("got %+v", remote)
	}
}

func FuzzParseRemote(f *testing.F) {
	f.Add([]byte(layeredSDP))
	f.Fuzz(func(t *testing.T, body []byte) {
		if remote, err := phone.ParseRemote(body); err == nil && (!remote.RTP.IsValid() || !remote.RTCP.IsValid()) {
			t.Errorf("accepted without an address: %+v", remote)
		}
	})
}
