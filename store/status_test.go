package store

import (
	"strings"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

func awaitHealth(t *testing.T, s *Store) {
	t.Helper()
	testenv.Eventually(t, "the store to be healthy", func() bool { return s.Status().Fault == nil })
}

func awaitConfirmed(t *testing.T, s *Store) {
	t.Helper()
	testenv.Eventually(t, "every record to be confirmed", func() bool {
		backlog, _ := s.Backlog()
		return backlog+s.publisher.unconfirmed() == 0
	})
}

func TestHungDiskHoldsUpNoPublishing(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	s, _ := open(t, Config{Redis: RedisConfig{URL: server.URL()}})
	s.db.mu.Lock() // as a call to the disk that never returns would
	want := save(s, 0, 3)
	testenv.Eventually(t, "the commit to begin", func() bool { return s.committing.Load() != nil })
	s.committing.Store(new(time.Now().Add(-stallTime)))
	awaitCount(t, s.metrics.published, 3)
	if fault := s.Status().Fault; fault == nil || !strings.Contains(fault.Error(), "has not answered") {
		t.Errorf("the fault is %v", fault)
	}
	s.db.mu.Unlock()
	awaitHealth(t, s)
	mustClose(t, s)
	wantStream(t, connectTo(t, server), want)
	if saved, published := count(s.metrics.saved), count(s.metrics.published); saved != 3 || published != 3 {
		t.Errorf("counted %d as saved and %d as published, want 3 of each", saved, published)
	}
}

func TestFullQueueGivesUpOnlyWhatRedisHas(t *testing.T) {
	t.Parallel()
	q, early, late, other := newQueue(), call(0), call(1000), call(2000)
	q.addRecord(other)
	q.addRecord(early)
	q.addRecord(late)
	q.advance([]receipt{{seq: 1}}, sent)
	q.advance([]receipt{{seq: 2}, {seq: 3}}, confirmed)
	failed := epoch.Add(500 * time.Second)
	if n := q.evict(failed); n != 0 {
		t.Fatalf("%d records were given up from a queue with room", n)
	}
	for q.addRecord(other) == "" {
		continue
	}
	if n := q.evict(failed); n != 2 || q.length() != queueLength-2 || q.first(1)[0].seq != 1 {
		t.Errorf("%d records were given up, want the 2 that are confirmed", n)
	}
	// The disk may hold the state of a call that was running when it failed.
	states, _ := q.takeStates(1)
	_, forgetsEarly := states[early.ID]
	if _, forgetsLate := states[late.ID]; !forgetsEarly || forgetsLate {
		t.Errorf("the states to remove are %v, want %s and not %s", states, early.ID, late.ID)
	}
}
