package main

import (
	"runtime"
	"runtime/metrics"
	"testing"
	"testing/synctest"
	"time"
)

const mebibyte = 1 << 20

func TestHeadroomFollowsTheGarbage(t *testing.T) {
	for load, c := range map[string]struct {
		live, latest, lasting uint64 // in MiB
		percent               int
	}{
		"just started":           {0, 0, 0, 50},
		"a few quiet calls":      {20, 1, 1, 10},
		"many quiet calls":       {400, 10, 10, 5},
		"a burst":                {400, 900, 10, 20},
		"steady set-up":          {400, 900, 200, 50},
		"heavy set-up":           {400, 900, 900, 100},
		"heavy, on a small heap": {8, 900, 900, 400},
	} {
		if got := headroomPercent(mostRoom, c.live*mebibyte, c.latest*mebibyte, c.lasting*mebibyte); got != c.percent {
			t.Errorf("%s: GOGC=%d, want %d", load, got, c.percent)
		}
	}
}

func TestAnIdleHeapGetsLessRoomUnlessGOGCIsSet(t *testing.T) {
	percent := func() uint64 {
		sample := []metrics.Sample{{Name: "/gc/gogc:percent"}}
		metrics.Read(sample)
		return sample[0].Value.Uint64()
	}
	calls := make([]byte, 64*mebibyte)
	runtime.GC()
	for setting, lowered := range map[string]bool{"": true, "100": false} {
		t.Setenv("GOGC", setting)
		synctest.Test(t, func(t *testing.T) {
			before := percent()
			defer adjustHeadroom(mostRoom)()
			time.Sleep(10 * collectionPeriod)
			if got := percent(); (got != before) != lowered || lowered && got > 50 {
				t.Errorf("with GOGC=%q the percentage went from %d to %d", setting, before, got)
			}
		})
	}
	runtime.KeepAlive(calls)
}
