package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/wait"
)

// stallTime is how long a commit may take before the disk is taken to hang.
const stallTime = 5 * time.Second

// Status is what an operator needs to know of a Store.
type Status struct {
	// Fault says what is wrong with the database or its disk. It is nil if the Store is healthy.
	Fault error
	// Damaged lists the databases that were set aside and are still in the data folder.
	Damaged []string
	// HeldBy names the consumer groups that records wait for, because a stream is full of what they have not read.
	HeldBy []string
}

// Status returns at once, whatever the disk or Redis is doing.
func (s *Store) Status() Status {
	status := Status{Fault: cmp.Or(s.writeFault(), s.tidying.cause(), s.listing.cause(), s.marking.cause(), s.salvaging.cause())}
	damaged := *s.damaged.Load()
	for _, file := range damaged {
		status.Damaged = append(status.Damaged, file.path)
	}
	if slices.ContainsFunc(damaged, func(f damagedFile) bool { return !f.salvaged }) {
		status.Fault = cmp.Or(status.Fault, errSalvaging)
	}
	if s.publisher != nil {
		status.HeldBy = s.publisher.heldBy()
	}
	return status
}

var errSalvaging = errors.New("the database was damaged, and its records are being salvaged")

// writeFault says why records are not reaching the disk.
func (s *Store) writeFault() error {
	if began := s.committing.Load(); began != nil && time.Since(*began) > stallTime {
		return fmt.Errorf("%s: the disk has not answered for %v", s.writing.what, time.Since(*began).Round(time.Second))
	}
	return s.writing.cause()
}

// bypass has records published from memory whenever they are not reaching the disk, until ctx ends.
func (s *Store) bypass(ctx context.Context) {
	var failed time.Time
	for wait.Sleep(ctx, publishInterval) {
		if s.writeFault() == nil {
			failed = time.Time{}
			continue
		}
		failed = cmp.Or(failed, time.Now())
		s.queue.spill(s.publisher.spilt)
		if n := s.queue.evict(failed); n > 0 {
			s.metrics.dropped.WithLabelValues(droppedInRedis).Add(float64(n))
			s.log.Warn("the queue for the disk is nearly full, so some records will be in Redis only", "records", n)
		}
	}
}
