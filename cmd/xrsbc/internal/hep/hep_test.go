package hep

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"net"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/pion/rtcp"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"go.uber.org/goleak"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestPacketBytes(t *testing.T) {
	// Each chunk is a vendor, a type, a length that counts those three, and a value.
	const middle = `0000 0007 0008 2eea  0000 0008 0008 13c4
		0000 0009 000a 4e4982cb  0000 000a 000a 0001d4c0  0000 000b 0007 01  0000 000c 000a 000000e4`
	const payload = `0000 000f 0009 425945`
	for name, tt := range map[string]struct {
		from, to, key, callID string
		stream                bool
		want                  string
	}{
		"IPv4": {from: "[::ffff:127.0.0.1]:12010", to: "127.0.0.2:5060", want: `48455033 0066
			0000 0001 0007 02  0000 0002 0007 11  0000 0003 000a 7f000001  0000 0004 000a 7f000002` + middle + payload},
		"IPv6, TCP, a key and a Call-ID": {from: "[::1]:12010", to: "[fd00::2]:5060", stream: true, key: "k", callID: "id", want: `48455033 008d
			0000 0001 0007 0a  0000 0002 0007 06
			0000 0005 0016 00000000000000000000000000000001  0000 0006 0016 fd000000000000000000000000000002` +
			middle + `0000 000e 0007 6b  0000 0011 0008 6964` + payload},
	} {
		p, _ := packetOf(&Message{
			Time: time.Unix(0x4e4982cb, 120_000_000), From: netip.MustParseAddrPort(tt.from), To: netip.MustParseAddrPort(tt.to),
			Stream: tt.stream, CallID: tt.callID, Data: []byte("BYE"),
		})
		got, _ := p.encode(228, tt.key)
		if want := strings.Join(strings.Fields(tt.want), ""); hex.EncodeToString(got) != want {
			t.Errorf("%s:\ngot  %x\nwant %s", name, got, want)
		}
	}
}

func marshal(tb testing.TB, packets ...rtcp.Packet) []byte {
	tb.Helper()
	datagram, err := rtcp.Marshal(packets)
	if err != nil {
		tb.Fatal(err)
	}
	return datagram
}

func fullReport(tb testing.TB) []byte {
	return marshal(tb,
		&rtcp.SenderReport{SSRC: 1, NTPTime: 2<<32 | 3, RTPTime: 4, PacketCount: 5, OctetCount: 6, Reports: []rtcp.ReceptionReport{
			{SSRC: 7, FractionLost: 8, TotalLost: 9, LastSequenceNumber: 10, Jitter: 11, LastSenderReport: 12, Delay: 13},
		}},
		rtcp.NewCNAMESourceDescription(1, "phone"),
		&rtcp.ExtendedReport{SenderSSRC: 1, Reports: []rtcp.ReportBlock{
			&rtcp.ReceiverReferenceTimeReportBlock{NTPTimestamp: 99},
			&rtcp.VoIPMetricsReportBlock{
				SSRC: 7, LossRate: 14, DiscardRate: 15, BurstDensity: 16, GapDensity: 17,
				BurstDuration: 18, GapDuration: 19, RoundTripDelay: 20, EndSystemDelay: 21, Gmin: 16,
			},
		}})
}

func TestRTCPBecomesHomersJSON(t *testing.T) {
	p, _ := packetOf(&Message{RTCP: true, CallID: "own", OtherCallID: "other", Data: fullReport(t)})
	var want bytes.Buffer
	if err := json.Compact(&want, []byte(`{
		"sender_information": {"ntp_timestamp_sec": 2, "ntp_timestamp_usec": 3, "rtp_timestamp": 4, "packets": 5, "octets": 6},
		"ssrc": 1, "type": 200, "report_count": 1,
		"report_blocks": [{"source_ssrc": 7, "fraction_lost": 8, "packets_lost": 9, "highest_seq_no": 10, "ia_jitter": 11, "lsr": 12, "dlsr": 13}],
		"report_blocks_xr": {"type": 7, "id": 7, "fraction_lost": 14, "fraction_discard": 15, "burst_density": 16, "gap_density": 17,
			"burst_duration": 18, "gap_duration": 19, "round_trip_delay": 20, "end_system_delay": 21},
		"sdes_ssrc": 1}`)); err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(want.String(), string(p.payload)); diff != "" || p.payloadType != 5 || p.correlationID != "own" {
		t.Errorf("type %d, correlation %q, JSON (-want +got):\n%s", p.payloadType, p.correlationID, diff)
	}
	if _, shown := rtcpJSON(marshal(t, &rtcp.ReceiverReport{SSRC: 1}, &rtcp.PictureLossIndication{})); shown {
		t.Error("an empty report would be drawn as one without loss")
	}
}

func FuzzPacket(f *testing.F) {
	f.Add(fullReport(f), true)
	f.Add([]byte("Authorization: a\r\n b\r\n\r\na=crypto:1 X inline:y"), false)
	f.Fuzz(func(t *testing.T, data []byte, isRTCP bool) {
		p, shown := packetOf(&Message{RTCP: isRTCP, Data: bytes.Clone(data)})
		if shown && isRTCP && !json.Valid(p.payload) || !isRTCP && len(p.payload) != len(data) {
			t.Errorf("%q became %q", data, p.payload)
		}
	})
}

// stalledConn takes nothing, and fails at its deadline.
type stalledConn struct {
	net.PacketConn
	expired chan struct{}
}

func (c stalledConn) WriteTo([]byte, net.Addr) (int, error) { <-c.expired; return 0, net.ErrClosed }
func (stalledConn) Close() error                            { return nil }

func (c stalledConn) SetWriteDeadline(at time.Time) error {
	time.AfterFunc(time.Until(at), func() { close(c.expired) })
	return nil
}

func TestStalledSocketCostsOnlyCopies(t *testing.T) {
	const large = 32 << 10
	for size, room := range map[int]int{1: maxQueued, large: maxQueuedBytes / large} {
		synctest.Test(t, func(t *testing.T) {
			s := newSender(Config{}, stalledConn{expired: make(chan struct{})})
			s.Send(Message{})
			synctest.Wait()
			for range room + 5 {
				s.Send(Message{RTCP: true, Data: make([]byte, size)})
			}
			closing := time.Now()
			if s.Close(); time.Since(closing) != flushTimeout {
				t.Errorf("Close waited for %v, want %v", time.Since(closing), flushTimeout)
			}
			if testutil.ToFloat64(s.queueFull) != 5 || testutil.ToFloat64(s.failed) != 1 {
				t.Errorf("with %d bytes each: %v dropped and %v failed, want 5 and 1", size, testutil.ToFloat64(s.queueFull), testutil.ToFloat64(s.failed))
			}
		})
	}
}

// unhurriedConn has no deadline for a busy machine to miss.
type unhurriedConn struct{ net.PacketConn }

func (unhurriedConn) SetWriteDeadline(time.Time) error { return nil }

func TestCloseSendsWhatIsQueued(t *testing.T) {
	collector, err := net.ListenUDP("udp", &net.UDPAddr{IP: testenv.SpareAddr().AsSlice()})
	if err != nil {
		t.Fatal(err)
	}
	defer collector.Close()
	s, err := NewSender(Config{Collector: collector.LocalAddr().(*net.UDPAddr).AddrPort()})
	if err != nil {
		t.Fatal(err)
	}
	s.conn = unhurriedConn{s.conn}
	data := []byte("Authorization: a")
	s.Send(Message{Data: make([]byte, maxPacket)})
	s.Send(Message{Data: data})
	if s.Close(); testutil.ToFloat64(s.tooLarge) != 1 || string(data) != "Authorization: a" {
		t.Errorf("%v were too large, want 1; the caller's bytes are %q", testutil.ToFloat64(s.tooLarge), data)
	}
	got := make([]byte, maxPacket)
	_ = collector.SetReadDeadline(time.Now().Add(time.Minute))
	if n, err := collector.Read(got); err != nil || !bytes.HasSuffix(got[:n], []byte("Authorization: X")) {
		t.Errorf("the collector got %q, %v", got[:n], err)
	}
}
