package trial

import (
	"flag"
	"fmt"
	"hash/crc32"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/store/record"
)

var (
	firstSeed = flag.Int("seed", 1, "the seed of each family's first call")
	calls     = flag.Int("calls", 20, "how many calls each family has, before weighting; 1 plays only the first")
)

// compose draws stories until one suits the family.
func (f family) compose(seed int) *story {
	rng := rand.New(rand.NewPCG(uint64(seed), uint64(crc32.ChecksumIEEE([]byte(f.name)))))
	for {
		if s := newStory(rng); f.plot(s, s.path()) && s.unseen == (f.name == noEvidence) {
			return s
		}
	}
}

// columns are the verdicts of the confusion table.
var columns = []record.Cause{
	"none", record.NoMedia, record.Loss, record.BurstLoss, record.Jitter, record.Delay, record.Silence, record.Distortion, record.SBCDrop,
}

type tally struct {
	calls, rightPath, right int
	verdicts                map[record.Cause]int
}

func (t *tally) add(s *story, v *record.Verdict, right bool) {
	if t.verdicts == nil {
		t.verdicts = map[record.Cause]int{}
	}
	t.calls++
	if v == nil {
		t.verdicts["none"]++
	} else {
		t.verdicts[v.Cause]++
	}
	if s.namesRightPath(v) {
		t.rightPath++
	}
	if right {
		t.right++
	}
}

func (t *tally) row(name string) string {
	row := fmt.Sprintf("| %s | %d |", name, t.calls)
	for _, cause := range columns {
		row += strings.Replace(fmt.Sprintf(" %d |", t.verdicts[cause]), " 0 ", " ", 1)
	}
	return row + fmt.Sprintf(" %d | %d |\n", t.rightPath, t.right)
}

func TestVerdicts(t *testing.T) {
	var all, healthy tally
	table := "| Family | Calls |"
	for _, cause := range columns {
		table += fmt.Sprintf(" %s |", cause)
	}
	table += " Right path | Wholly right |\n|---|" + strings.Repeat("--:|", len(columns)+3) + "\n"
	for _, f := range families {
		t.Run(f.name, func(t *testing.T) {
			var own tally
			for i := range *calls * min(f.weight, *calls) {
				s := f.compose(*firstSeed + i)
				rec := play(t, s)
				mistakes := s.mistakes(rec)
				if len(mistakes) > 0 {
					t.Logf("-run '%s$' -seed %d -calls 1\n%v\ngot %s\nbut %s", t.Name(), *firstSeed+i, s, describe(rec), strings.Join(mistakes, "; "))
				}
				own.add(s, rec.Verdict, len(mistakes) == 0)
				all.add(s, rec.Verdict, len(mistakes) == 0)
				if len(s.harms()) == 0 && !s.unseen {
					healthy.add(s, rec.Verdict, len(mistakes) == 0)
				}
			}
			table += own.row(f.name)
			atLeast(t, 95, own.right, own.calls, "calls are wholly right")
		})
	}
	atLeast(t, 98, all.rightPath, all.calls, "calls name the right path")
	atLeast(t, 99, healthy.rightPath, healthy.calls, "healthy calls have no verdict")
	if testing.Verbose() {
		fmt.Print(table, healthy.row("All healthy calls"), all.row("All calls"))
	}
}

func atLeast(t *testing.T, percent, part, whole int, what string) {
	t.Helper()
	if 100*part < percent*whole {
		t.Errorf("%d of %d %s, want %d %%", part, whole, what, percent)
	}
}

// plainStory returns two minutes of G.711 on perfect networks, between honest endpoints.
func plainStory() *story {
	s := &story{
		Rand: rand.New(rand.NewPCG(1, 1)), routes: map[path]*route{},
		style: styles[0], packetTime: 20 * ms, answer: sec, due: sec, end: 120 * sec,
	}
	for _, side := range packet.Sides {
		s.parties[side] = party{habit: honest, voice: speech, background: room}
		s.routes[path{side, record.Inbound}], s.routes[path{side, record.Outbound}] = &route{delay: 20 * ms}, &route{delay: 20 * ms}
	}
	return s
}

var fromCaller, toCallee = path{packet.Caller, record.Inbound}, path{packet.Callee, record.Outbound}

// The mean difference between two delays that are spread evenly over 18 ms is 6 ms. Two
// such paths in a row give 8.4 ms, from which plain subtraction would leave 2.4.
func TestOnwardJitterIsThatOfTheOutboundPathAlone(t *testing.T) {
	s := plainStory()
	s.impair(fromCaller, s.scatter(18*ms))
	s.impair(toCallee, s.scatter(18*ms))
	onward := play(t, s).Streams[0].Onward
	if onward == nil || onward.JitterMS == nil {
		t.Fatalf("onward = %+v, want its jitter", onward)
	}
	if math.Abs(*onward.JitterMS-6) > 1 {
		t.Errorf("onward jitter = %v ms, want about 6", *onward.JitterMS)
	}
}

func TestDiscardsThatEchoInboundJitterAreNotChargedOutbound(t *testing.T) {
	// The emulated buffer grows to hold the shorter stall; the receiver's holds neither.
	for _, stall := range []time.Duration{150 * ms, 400 * ms} {
		s := plainStory()
		s.parties[packet.Callee].voipMetrics = true
		s.impair(fromCaller, stalls(stall, 2*sec))
		s.expect("stalls", s.throughout(fromCaller, record.Jitter))
		rec := play(t, s)
		if mistakes := s.mistakes(rec); len(mistakes) > 0 {
			t.Errorf("stalls of %v: got %s\nbut %s", stall, describe(rec), strings.Join(mistakes, "; "))
		}
		const perfect = 4.41 // G.107 with its defaults
		if onward := rec.Streams[0].Onward; onward == nil || onward.MOSLQ == nil {
			t.Errorf("stalls of %v: the outbound path has no score", stall)
		} else if *onward.MOSLQ < perfect-0.05 {
			t.Errorf("stalls of %v: the clean outbound path scores %v, want %v", stall, *onward.MOSLQ, perfect)
		}
	}
}
