package saved

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/xrsbc/xrsbc/internal/queue"
)

func TestSchedule(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pool := queue.NewPool(time.AfterFunc)
		defer pool.Close()
		q, start := pool.NewQueue(nil), time.Now()
		var at []time.Duration
		s := NewSchedule(q, func() { at = append(at, time.Since(start)) })
		q.Run(func() { s.Soon(); s.Soon() })
		time.Sleep(62 * time.Second)
		q.Run(func() { s.Soon(); s.Stop() })
		time.Sleep(time.Hour)
		q.Run(s.Now)
		if len(at) != 3 || at[0] != 0 || at[1] < 5*time.Second || at[1] > 30*time.Second || at[2]-at[1] != 30*time.Second {
			t.Errorf("saved at %v", at)
		}
	})
}
