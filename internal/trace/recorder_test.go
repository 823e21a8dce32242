package trace

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/pion/rtcp"
	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/xrsbc/xrsbc/store/record"
)

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateComparable(netip.AddrPort{}), cmpopts.EquateEmpty()); diff != "" {
		t.Errorf("%s (-want +got)\n%.2000s", what, diff)
	}
}

// A rig is a recorder on a clock that passes only while the test waits.
type rig struct {
	*Recorder
	saved sync.Map
}

func withRig(t *testing.T, cfg Config, test func(*testing.T, *rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := new(rig)
		cfg.Save = func(id string, stored []byte) { r.saved.Store(id, stored) }
		r.Recorder = NewRecorder(cfg)
		defer func() {
			r.Abandon()
			r.Close()
			equal(t, "bytes, IDs and Call-IDs left", []int{int(r.bytes.Load()), len(r.byID), len(r.byCallID)}, []int{0, 0, 0})
		}()
		test(t, r)
	})
}

func wait(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func sip(callID, line string) Packet {
	return Packet{
		Time: time.Now().UTC(), Local: netip.MustParseAddrPort("127.0.0.1:5060"), Remote: netip.MustParseAddrPort("[::1]:5070"),
		Data: []byte(line + "\r\ni: " + callID + "\r\n\r\n"),
	}
}

func (r *rig) begin(id, callID string) *Tape {
	tape := r.Begin(Dialog{CallIDs: [2]string{callID, id + "-callee"}}, new(sip(callID, "INVITE "+id)))
	tape.Name(id)
	return tape
}

// stored returns nil if nothing was saved.
func (r *rig) stored(t *testing.T, id string) *Trace {
	t.Helper()
	stored, ok := r.saved.Load(id)
	if !ok {
		return nil
	}
	trace, err := Decode(stored.([]byte))
	if err != nil {
		t.Fatal(err)
	}
	return trace
}

func lines(trace *Trace) string {
	var all []string
	for _, p := range trace.SIP {
		line, _, _ := strings.Cut(string(p.Data), "\r\n")
		all = append(all, line)
	}
	return strings.Join(all, ", ")
}

var (
	good   = &record.Call{AnsweredAt: new(time.Time), End: record.End{Reason: record.Bye}}
	failed = &record.Call{End: record.End{Reason: record.Rejected}}
)

func TestWhichCallsAreKept(t *testing.T) {
	for name, tt := range map[string]struct {
		call *record.Call
		bad  bool
	}{
		"good": {good, false}, "refused": {failed, true},
		"with a verdict":     {&record.Call{AnsweredAt: good.AnsweredAt, End: good.End, Verdict: new(record.Verdict)}, true},
		"dropped":            {&record.Call{AnsweredAt: good.AnsweredAt, End: record.End{Reason: record.MediaTimeout}}, true},
		"ended by a stop":    {&record.Call{AnsweredAt: good.AnsweredAt, End: record.End{Reason: record.Shutdown}}, false},
		"hung up as it rang": {&record.Call{End: good.End}, true},
	} {
		equal(t, name, []bool{KeepBad.Wants(tt.call), KeepAll.Wants(tt.call), KeepNone.Wants(tt.call)}, []bool{tt.bad, true, false})
	}
}

func TestTraceIsStoredAfterItsRecordAndItsLastMessage(t *testing.T) {
	withRig(t, Config{}, func(t *testing.T, r *rig) {
		r.begin("good", "g").End(good)
		equal(t, "bytes held for a good call", r.bytes.Load(), 0)
		r.begin("bad", "b").End(failed)
		r.begin("held up", "h").End(failed)
		r.Recorded("bad")
		for range 3 {
			wait(4 * time.Second) // T2
			r.AddSIP(sip("b", "SIP/2.0 486\r\nAuthorization: secret"))
		}
		wait(6 * time.Second)
		got := r.stored(t, "bad")
		equal(t, "messages", lines(got), "INVITE bad, SIP/2.0 486, SIP/2.0 486, SIP/2.0 486")
		equal(t, "the last", string(got.SIP[3].Data), "SIP/2.0 486\r\nAuthorization: XXXXXX\r\ni: b\r\n\r\n")
		equal(t, "a trace ahead of its record", r.stored(t, "held up"), nil)
		wait(2 * time.Minute)
		equal(t, "one whose record never came", lines(r.stored(t, "held up")), "INVITE held up")
		equal(t, "the good call's", r.stored(t, "good"), nil)
	})
}

func TestCallsWithOneCallID(t *testing.T) {
	withRig(t, Config{}, func(t *testing.T, r *rig) {
		r.begin("first", "c").End(failed)
		r.AddSIP(sip("c", "INVITE first"))
		r.AddSIP(sip("c", "INVITE second"))
		r.begin("second", "c")
		middle := r.begin("middle", "c")
		r.begin("spiral", "c")
		middle.End(nil)
		r.AddSIP(sip("c", "BYE"))
		r.AddSIP(sip("spiral-callee", "ACK"))
		equal(t, "the traces", []string{lines(r.Read("first")), lines(r.Read("second")), lines(r.Read("spiral"))},
			[]string{"INVITE first, INVITE first", "INVITE second, BYE", "INVITE spiral, BYE, ACK"})
	})
}

// However its messages and pauses fall, and through an upgrade, a trace is a true beginning and a true end.
func TestLongTraceKeepsItsBeginningAndItsEnd(t *testing.T) {
	for seed := range uint64(12) {
		random, sent, suspended := rand.New(rand.NewPCG(seed, 0)), []Packet(nil), map[string][]byte{}
		for process := range 2 {
			withRig(t, Config{Suspended: suspended}, func(t *testing.T, r *rig) {
				r.Resume("id", Dialog{CallIDs: [2]string{"c", "d"}})
				for range 10 * seed {
					p := sip("c", fmt.Sprint("UPDATE ", len(sent), strings.Repeat("x", random.IntN(3000))))
					r.AddSIP(p)
					sent = append(sent, p)
					wait(time.Duration(random.IntN(3)) * time.Second)
				}
				got := r.Read("id")
				suspended["id"] = got.Encode()
				if !reflect.DeepEqual(got.SIP, slices.Concat(sent[:got.CutAt], sent[got.CutAt+got.Cut:])) {
					t.Errorf("seed %d, process %d: the messages are not those before and after a cut of %d at %d", seed, process, got.Cut, got.CutAt)
				}
				head, whole := sizeOf(got.SIP[:got.CutAt]), sizeOf(got.SIP)
				if whole > 64<<10 || got.Cut > 0 && (head < 28<<10 || whole-head < 28<<10) {
					t.Errorf("seed %d: %d bytes, %d of them before a cut of %d", seed, whole, head, got.Cut)
				}
			})
		}
	}
}

func sizeOf(packets []Packet) (size int) {
	for _, p := range packets {
		size += len(p.Data)
	}
	return size
}

func TestLongMessageIsClipped(t *testing.T) {
	withRig(t, Config{}, func(t *testing.T, r *rig) {
		r.begin("id", "c")
		p := sip("c", "UPDATE")
		p.Data = append(append(p.Data, "k="...), bytes.Repeat([]byte("s"), 20_000)...)
		r.AddSIP(p)
		got := r.Read("id").SIP[1]
		equal(t, "kept, left out, and not blanked", []int{len(got.Data), got.Clipped, bytes.Count(got.Data, []byte("s"))}, []int{16 << 10, len(p.Data) - 16<<10, 0})
	})
}

func TestMemoryIsBounded(t *testing.T) {
	withRig(t, Config{}, func(t *testing.T, r *rig) {
		r.maxBytes = 1000
		first := r.begin("first", "a")
		r.AddSIP(sip("a", strings.Repeat("x", 880)))
		r.begin("second", "b")
		r.AddSIP(sip("b", strings.Repeat("x", 100)))
		dropped := r.Read("second").Dropped
		if held := r.bytes.Load(); held > 1000 || dropped == 0 || testutil.ToFloat64(r.dropped) != float64(dropped) {
			t.Errorf("%d bytes are held, and %d packets dropped", held, dropped)
		}
		first.End(good)
		r.AddSIP(sip("b", "BYE"))
		equal(t, "taking messages again", strings.HasSuffix(lines(r.Read("second")), "BYE"), true)
	})
}

func report(tb testing.TB, n uint32, fractionLost uint8, callee bool) Packet {
	blocks := []rtcp.ReceptionReport{{FractionLost: fractionLost}}
	var first rtcp.Packet = &rtcp.SenderReport{SSRC: n, NTPTime: 1<<64 - 1, Reports: blocks}
	if callee {
		first = &rtcp.ReceiverReport{SSRC: n, Reports: blocks}
	}
	data, err := rtcp.Marshal([]rtcp.Packet{first, rtcp.NewCNAMESourceDescription(n, "phone@pbx.example.com")})
	if err != nil {
		tb.Fatal(err)
	}
	return OfRTCP(time.Unix(int64(n), 0), netip.MustParseAddrPort("127.0.0.2:4001"), netip.MustParseAddrPort("127.0.0.1:20001"), data, false, callee)
}

func TestWhichRTCPIsKept(t *testing.T) {
	for keep, want := range map[Keep][]int64{KeepBad: {2, 3, 6, 7}, KeepAll: {0, 1, 2, 3, 4, 5, 6, 7}} {
		withRig(t, Config{Keep: keep}, func(t *testing.T, r *rig) {
			tape := r.Resume("id", Dialog{})
			for n, lost := range []uint8{0, 4, 5, 200, 4, 0, 0, 0} {
				tape.AddRTCP(report(t, uint32(n), lost, n%2 == 1))
			}
			trace := r.Read("id")
			var got []int64
			for _, p := range trace.RTCP {
				got = append(got, p.Time.Unix())
			}
			equal(t, keep.String(), got, want)
			equal(t, "omitted", trace.OmittedRTCP, 8-len(want))
			equal(t, "without SIP, and resumed", []bool{trace.NoSIP, trace.Resumed}, []bool{true, true})
		})
	}
}

func FuzzDecode(f *testing.F) {
	f.Add((&Trace{SIP: []Packet{sip("c", "BYE")}, RTCP: []Packet{report(f, 1, 0, true)}, Cut: 1}).Encode())
	f.Fuzz(func(t *testing.T, stored []byte) {
		if trace, err := Decode(stored); err == nil {
			again, _ := Decode(trace.Encode())
			equal(t, "the packets", len(again.Packets()), len(trace.Packets()))
		}
	})
}
