package admission

import (
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/sip/internal/refusal"
)

// simulate offers calls from two trunks for ten seconds to a server that can take
// 1,000 a second, after a pause. It returns how many of each were shed, and the
// longest wait in the second half.
func simulate(busyRate, quietRate int, pause time.Duration) (shed map[string]int, longest time.Duration) {
	l, start := &NewGate(Tuning{}).load, time.Now()
	shed = map[string]int{}
	free, total := start.Add(pause), busyRate+quietRate
	for n := range 10 * total {
		trunk := "busy"
		if n*quietRate%total < quietRate {
			trunk = "quiet"
		}
		arrived := start.Add(time.Duration(n) * time.Second / time.Duration(total))
		if free.Before(arrived) {
			free = arrived
		}
		waited := free.Sub(arrived)
		if n > 5*total {
			longest = max(longest, waited)
		}
		if l.admits(trunk, waited, free) {
			free = free.Add(time.Millisecond)
		} else {
			shed[trunk]++
		}
	}
	return shed, longest
}

func TestOnlyTheExcessIsShed(t *testing.T) {
	shed, longest := simulate(2900, 100, 0)
	if excess := 10 * (3000 - 1000); shed["busy"] < excess*99/100 || shed["busy"] > excess || shed["quiet"] > 0 || longest > 2*maxWait {
		t.Errorf("at three times the capacity, shed %v with waits of up to %v", shed, longest)
	}
	if shed, _ := simulate(400, 100, 300*time.Millisecond); len(shed) > 0 {
		t.Errorf("after a pause at half the capacity, shed %v", shed)
	}
}

func TestSurgeIsShedAtOnce(t *testing.T) {
	l, now := &NewGate(Tuning{}).load, time.Now()
	for l.waiting.Load() <= surge && l.admits("busy", 0, now) {
		l.waiting.Add(1)
	}
	if got := l.waiting.Load(); got != surge {
		t.Errorf("%d calls were let in, want %d", got, surge)
	}
	if !l.admits("quiet", 0, now.Add(time.Minute)) {
		t.Error("a quiet trunk was shed when nothing had been let in")
	}
}

func TestRefusedCallTakesNoQuota(t *testing.T) {
	all, full := NewQuota(0, 0), NewQuota(1, 0)
	if r := (Quotas{all, full}).Take(true); r != nil {
		t.Fatalf("the first call was refused: %s", r.Label)
	}
	if r := (Quotas{all, full}).Take(true); r != refusal.CallLimit || all.Used() != 1 || full.Used() != 1 {
		t.Errorf("the second gave %v, and left %d and %d counted", r, all.Used(), full.Used())
	}
}
