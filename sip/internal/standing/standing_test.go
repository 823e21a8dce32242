package standing

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/store/record"
)

func judged(rule Rule) (*Standing, *[]Change) {
	var changes []Change
	s := New(func(c Change) { changes = append(changes, c) })
	s.SetRule(rule)
	return s, &changes
}

// answered returns a call of 100 s whose four paths have those scores. 0 is no packets, or no reports.
func answered(callerIn, calleeOut, calleeIn, callerOut float64, findings ...record.Finding) *record.Call {
	began := time.Now().Add(time.Second)
	c := record.New(began, began, began.Add(100*time.Second))
	c.Findings = findings
	for from, mos := range map[record.Role][2]float64{record.Caller: {callerIn, calleeOut}, record.Callee: {calleeIn, callerOut}} {
		s := record.Stream{From: from, Media: "audio", Measured: record.Measured{PacketsExpected: 5000, Scores: record.Scores{MOSLQ: &mos[0]}}}
		if mos[1] > 0 {
			s.Onward = &record.Onward{PacketsExpected: 5000, Scores: record.Scores{MOSLQ: &mos[1]}}
		}
		if mos[0] > 0 {
			c.Streams = append(c.Streams, s)
		}
	}
	return c
}

func TestOnlyTheTrunksOwnLegIsScored(t *testing.T) {
	missing := func(leg record.Role, seconds int64) record.Finding {
		return record.Finding{Leg: leg, Direction: new(record.Inbound), Cause: record.NoMedia, DurationMS: 1000 * seconds}
	}
	brief := answered(4.4, 0, 2, 0)
	for i := range brief.Streams {
		brief.Streams[i].Measured.PacketsExpected = 49
	}
	for name, c := range map[string]struct {
		call *record.Call
		want float64 // 0 for no score
	}{
		"good":                  {answered(4.4, 4.3, 4.2, 4.4), 4.2},
		"bad from it":           {answered(4.4, 4.4, 2, 4.4), 2},
		"bad to it":             {answered(4.4, 2.5, 4.4, 4.4), 2.5},
		"no reports":            {answered(4.4, 0, 4.1, 0), 4.1},
		"bad to the caller":     {answered(4.4, 4.4, 4.4, 1.5), 4.4},
		"the caller is echoed":  {answered(2, 4.4, 2, 4.4), 0},
		"it sends nothing":      {answered(4.4, 0, 0, 0, missing(record.Callee, 100)), 1},
		"it stops half way":     {answered(4.4, 0, 4.4, 0, missing(record.Callee, 50)), 2.7},
		"neither sends":         {answered(0, 0, 0, 0, missing(record.Caller, 100), missing(record.Callee, 100)), 0},
		"no audio was expected": {answered(0, 0, 0, 0), 0},
		"too brief":             {brief, 0},
	} {
		if got, ok := calleeScore(c.call, 3.6); ok != (c.want > 0) || ok && math.Abs(got-c.want) > 0.001 {
			t.Errorf("%s: got %v, %v; want %v", name, got, ok, c.want)
		}
	}
}

// The model keeps every outcome since the last change, and looks at the last few.
func TestCompletionAgainstAModel(t *testing.T) {
	const calls, least = 10, 7
	s, changes := judged(Rule{CompletionPercent: 100 * least / calls, Calls: calls})
	random := rand.New(rand.NewPCG(1, 2))
	var (
		history     []int
		demoted     bool
		wantChanges int
	)
	for i := range 5000 {
		outcome := 0
		if random.Float64() < 0.7 {
			outcome = 1
		}
		s.NoteCompletion(time.Now(), outcome == 1)
		if history = append(history, outcome); len(history) >= calls {
			completed := 0
			for _, one := range history[len(history)-calls:] {
				completed += one
			}
			if bad := completed < least; bad != demoted {
				demoted, history, wantChanges = bad, nil, wantChanges+1
			}
		}
		if s.Last().Demoted != demoted || len(*changes) != wantChanges {
			t.Fatalf("after call %d: demoted is %v after %d changes, want %v after %d", i, s.Last().Demoted, len(*changes), demoted, wantChanges)
		}
	}
	if wantChanges < 50 || s.Demotions(Completion) != (wantChanges+1)/2 {
		t.Errorf("%d demotions in %d changes", s.Demotions(Completion), wantChanges)
	}
}

func TestReturnNeedsNewCallsThatAreGoodInEveryWay(t *testing.T) {
	s, _ := judged(Rule{MOS: 3.6, CompletionPercent: 50, Calls: 1})
	want := func(what string, demoted bool) {
		t.Helper()
		if s.Last().Demoted != demoted {
			t.Fatalf("after %s, demoted is %v", what, !demoted)
		}
	}
	s.NoteAudio(answered(4.4, 0, 2, 0))
	want("bad audio", true)
	s.NoteCompletion(time.Now(), true)
	want("a completed call, whose audio is yet to be heard", true)
	old := answered(4.4, 0, 4.4, 0)
	old.StartedAt = old.StartedAt.Add(-time.Hour)
	s.NoteAudio(old)
	want("a good call from before", true)
	s.NoteCompletion(time.Now(), false)
	s.NoteAudio(answered(4.4, 0, 4.4, 0))
	want("good audio, but a failed call", true)
	s.NoteCompletion(time.Now(), true)
	want("both are good", false)
}

func TestDemotedTrunkKeepsItsShareOfEachKindOfList(t *testing.T) {
	s, _ := judged(Rule{CompletionPercent: 50, Calls: 1, TrialPercent: 10})
	s.NoteCompletion(time.Now(), false)
	kept := map[bool]int{}
	for i := range 200 {
		if leads := i%2 == 0; s.KeepsPlace(leads) {
			kept[leads]++
		}
	}
	if kept[true] != 10 || kept[false] != 10 {
		t.Errorf("of 100 calls each, it kept %v", kept)
	}
}
