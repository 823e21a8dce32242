package packet

import (
	"bytes"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/pion/rtp"

	"github.com/xrsbc/xrsbc/xr/meter"
)

// rest is an RTP header after its first two bytes.
const rest = "\xff\xfe\x00\x01\x00\x02\xca\xfe\xba\xbe"

var samples = []struct {
	name, datagram string
	kind           Kind
	payload        string
}{
	{"empty", "", Other, ""},
	{"text", "OPTIONS sip:a SIP/2.0", Other, ""},
	{"RTP", "\x80\x00" + rest + "abc", RTP, "abc"},
	{"RTP without payload", "\x80\x00" + rest, RTP, ""},
	{"RTP cut short", "\x80\x00" + rest[:9], Other, ""},
	{"version 3", "\xc0\x00" + rest, Other, ""},
	{"marker and type 63", "\x80\xbf" + rest, RTP, ""},
	{"marker and type 96", "\x80\xe0" + rest, RTP, ""},
	{"CSRC", "\x81\x00" + rest + "csrcabc", RTP, "abc"},
	{"CSRC cut short", "\x82\x00" + rest + "csrcabc", Other, ""},
	{"extension", "\x91\x00" + rest + "csrc\x12\x34\x00\x01wordabc", RTP, "abc"},
	{"extension cut short", "\x90\x00" + rest + "\x12\x34\x00\x02word", Other, ""},
	{"extension header cut short", "\x90\x00" + rest + "\x12\x34\x00", Other, ""},
	{"padding", "\xa0\x00" + rest + "abc\x00\x02", RTP, "abc"},
	{"only padding", "\xa0\x00" + rest + "\x00\x02", RTP, ""},
	{"SRTP tag that is too large a count", "\xa0\x00" + rest + "abc\x05", RTP, "abc\x05"},
	{"SRTP tag that ends in zero", "\xa0\x00" + rest + "abc\x00", RTP, "abc\x00"},
	{"RR", "\x80\xc9\x00\x01ssrc", RTCP, ""},
	{"bare BYE", "\x80\xcb\x00\x00", RTCP, ""},
	{"SRTCP", "\x80\xc9\x00\x01ssrc\x80\x00\x00\x01ten octets", RTCP, ""},
	{"RTCP type 192", "\x80\xc0\x00\x02ssrcssrc", RTCP, ""},
	{"RTCP type 223", "\x80\xdf\x00\x02ssrcssrc", RTCP, ""},
	{"RTCP cut short", "\x80\xc8\x00\x06ssrcssrc", Other, ""},
	{"STUN", "\x00\x01\x00\x00\x21\x12\xa4\x42twelve bytes", STUN, ""},
	{"four zeros", "\x00\x00\x00\x00", Other, ""},
	{"ZRTP", "\x10\x00\x00\x01ZRTPssrc", ZRTP, ""},
	{"ZRTP without its cookie", "\x10\x00\x00\x01zrtpssrc", Other, ""},
	{"DTLS, lowest type", "\x14\xfe\xfd" + strings.Repeat("\x00", 11), DTLS, ""},
	{"DTLS, highest type", "\x3f\xfe\xfd" + strings.Repeat("\x00", 11), DTLS, ""},
	{"TURN channel", "\x40\x00" + strings.Repeat("\x00", 20), Other, ""},
}

func TestSamples(t *testing.T) {
	for _, s := range samples {
		var o meter.Observation
		kind, parsed := Classify([]byte(s.datagram)), ParseRTP([]byte(s.datagram), &o)
		if kind != s.kind || parsed != (s.kind == RTP) || string(o.Payload) != s.payload || int(o.Size) != len(s.payload) {
			t.Errorf("%s: kind %d, parsed %t, payload %q of size %d", s.name, kind, parsed, o.Payload, o.Size)
		}
	}
}

func TestParseRTPSetsOnlyItsFieldsWithoutAllocating(t *testing.T) {
	datagram := []byte("\x80\x88" + rest + "abc")
	got := meter.Observation{TTL: 9, Missed: 4}
	if n := testing.AllocsPerRun(10, func() { ParseRTP(datagram, &got) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
	want := meter.Observation{
		Payload: []byte("abc"), Size: 3, SSRC: 0xcafebabe, Timestamp: 0x10002, Sequence: 0xfffe,
		PayloadType: 8, Marker: true, TTL: 9, Missed: 4,
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

// FuzzParseRTP holds the parser to pion's wherever both accept a packet.
func FuzzParseRTP(f *testing.F) {
	for _, s := range samples {
		f.Add([]byte(s.datagram))
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		var o meter.Observation
		parsed := ParseRTP(datagram, &o)
		if parsed != (Classify(datagram) == RTP) {
			t.Fatal("Classify and ParseRTP disagree")
		}
		var p rtp.Packet
		if !parsed || p.Unmarshal(datagram) != nil {
			return
		}
		if o.SSRC != p.SSRC || o.Timestamp != p.Timestamp || o.Sequence != p.SequenceNumber ||
			o.PayloadType != p.PayloadType || o.Marker != p.Marker || !bytes.Equal(o.Payload, p.Payload) {
			t.Fatalf("got %+v, want %v with payload %x", o, p, p.Payload)
		}
	})
}
