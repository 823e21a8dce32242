package store

import (
	"database/sql"
	"encoding/json"
	"errors"
	"slices"
	"time"
)

// maxSteps bounds the steps that a steadyClock remembers.
const maxSteps = 64

// steadyClock is the time by which records expire. It is the wall clock, less
// any leap forward that it has made: a wrong date must not empty the store.
//
// A leap is discounted until the process has run for maxAge. By then the records
// from before it have expired by either reckoning, and none from after it has.
// A long stop looks the same as a leap, and is treated as one.
type steadyClock struct {
	Wall  time.Time `json:"wall"` // the latest reading
	Steps []step    `json:"steps"`
}

type step struct {
	Size time.Duration `json:"size_ns"`
	Left time.Duration `json:"left_ns"` // of running time for which it is discounted
}

// tolerance is the largest leap that is believed: a day, by default.
func tolerance(maxAge time.Duration) time.Duration { return maxAge / 30 }

// advance takes a reading, and the running time since the one before. It returns
// the steady time, and the size of any new leap.
func (c *steadyClock) advance(wall time.Time, elapsed, maxAge time.Duration) (now time.Time, leap time.Duration) {
	wall = wall.Round(0) // or Sub would use the monotonic clock
	if !c.Wall.IsZero() {
		leap = wall.Sub(c.Wall) - elapsed
	}
	c.Wall = wall
	undone := max(-leap, 0) // A step back corrects the latest steps forward.
	for i := range slices.Backward(c.Steps) {
		s := &c.Steps[i]
		part := min(s.Size, undone)
		s.Size, s.Left, undone = s.Size-part, min(s.Left-elapsed, maxAge), undone-part
	}
	c.Steps = slices.DeleteFunc(c.Steps, func(s step) bool { return s.Left <= 0 || s.Size <= tolerance(maxAge) })
	if leap > tolerance(maxAge) {
		c.Steps = append(c.Steps[max(len(c.Steps)+1-maxSteps, 0):], step{leap, maxAge})
	} else {
		leap = 0
	}
	for _, s := range c.Steps {
		wall = wall.Add(-s.Size)
	}
	return wall, leap
}

// loadClock returns the clock that an earlier process left, if any did.
func (db *database) loadClock() (c steadyClock, err error) {
	var text []byte
	err = db.use(func() error { return db.QueryRow(`SELECT json FROM clock`).Scan(&text) })
	if errors.Is(err, sql.ErrNoRows) {
		return c, nil
	}
	_ = json.Unmarshal(text, &c) // A damaged reading is as good as none, and the next replaces it.
	return c, err
}

func (db *database) saveClock(c steadyClock) error {
	text, err := json.Marshal(c)
	if err != nil {
		return err
	}
	return db.write(func(tx *sql.Tx) error {
		_, err := tx.Exec(`REPLACE INTO clock (rowid, json) VALUES (1, ?)`, string(text))
		return err
	})
}
