package demo

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/store/record"
)

const (
	historyLength = 24 * time.Hour
	// historyTimeout lets a slow disk take its time over the records.
	historyTimeout = 5 * time.Minute
	// badFor is how long ago the budget trunk turned bad.
	badFor = 5 * time.Hour
	// simulated is the node of each record that is made up, and starts its Call-IDs.
	simulated = "simulated"
)

// An era is a stretch of one line's history.
type era struct {
	line
	// from and until are times ago, and step is the time between its calls.
	from, until, step time.Duration
	// failing is the share of calls that the callee's network refuses.
	failing float64
	// samples is how many real calls its records are copied from.
	samples int
}

// eras lets the other lines have their faults only now and then, so that the budget trunk stands out.
func eras() (all []era) {
	const often, seldom, rarely = 6 * time.Minute, 3 * time.Hour, 0.005
	for _, l := range traffic {
		well := line{l.route, l.prefix, healthy}
		if l.to == budget {
			all = append(all, era{well, historyLength, badFor, often, rarely, 1}, era{l, badFor, 0, often, 0.25, 4})
		} else {
			all = append(all, era{well, historyLength, 0, often, rarely, 1}, era{l, historyLength, 0, seldom, rarely, 1})
		}
	}
	return all
}

// makeHistory places some short calls, and fills the last day with copies of their records.
func (b *bench) makeHistory(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, historyTimeout)
	defer cancel()
	now := time.Now()
	group, ctx := errgroup.WithContext(ctx)
	for _, e := range eras() {
		// The samples take turns.
		stride := e.step * time.Duration(e.samples)
		for i := range e.samples {
			group.Go(func() error {
				sample, err := b.sample(ctx, e.line)
				if err != nil {
					return err
				}
				var last string
				for ago := e.from - e.step*time.Duration(i); ago > e.until; ago -= stride {
					c := new(record.Call)
					if err := json.Unmarshal(sample, c); err != nil {
						return err
					}
					backdate(c, now.Add(-ago+rand.N(e.step-time.Minute)))
					e.chooseOutcome(c)
					last = c.CallID
					b.sbc.Import(c)
				}
				_, err = b.readRecord(ctx, last)
				return err
			})
		}
	}
	return group.Wait()
}

// sample places a call, and returns its record as JSON.
func (b *bench) sample(ctx context.Context, l line) ([]byte, error) {
	caller, callee := l.phones(int(talkTime / phone.PacketTime))
	end, _, err := b.place(ctx, plan{l.route, l.number(), talkTime, caller, callee})
	if err != nil {
		return nil, err
	}
	c, err := b.readRecord(ctx, end.call.ID)
	if err != nil {
		return nil, err
	}
	return json.Marshal(c)
}

// backdate makes a record that of another call, which started at the given time.
func backdate(c *record.Call, started time.Time) {
	shift := started.Sub(c.StartedAt).Truncate(time.Millisecond)
	times := []*time.Time{&c.StartedAt, c.AnsweredAt, &c.EndedAt}
	for i := range c.Streams {
		times = append(times, &c.Streams[i].StartedAt, &c.Streams[i].EndedAt)
	}
	for _, t := range times {
		*t = t.Add(shift)
	}
	c.ID, c.Node = record.NewID(started), simulated
	for i := range c.Legs {
		c.Legs[i].CallID = fmt.Sprintf("%s-%08x", simulated, rand.Uint32())
	}
	c.CallID = c.Legs[0].CallID
}

// chooseOutcome makes some calls fail, and some find the callee busy.
func (e era) chooseOutcome(c *record.Call) {
	const busy = 0.12
	status, luck := 503, rand.Float64()
	if luck >= e.failing+busy {
		return
	} else if luck >= e.failing {
		status = 486
	}
	c.EndedAt, c.AnsweredAt, c.DurationMS = *c.AnsweredAt, nil, nil
	c.End = record.End{Reason: record.Rejected, By: new(record.Callee), SIPStatus: &status, Detail: new("The demo made this refusal up.")}
	c.MOSLQ, c.MOSCQ, c.Verdict, c.Findings, c.Streams = nil, nil, nil, []record.Finding{}, []record.Stream{}
	for i := range c.Attempts {
		c.Attempts[i].SIPStatus, c.Attempts[i].Completed = &status, new(status == 486)
	}
	for i, was := range c.Legs {
		c.Legs[i] = record.NewLeg(was.Role)
		c.Legs[i].Trunk, c.Legs[i].CallID, c.Legs[i].Signalling = was.Trunk, was.CallID, was.Signalling
	}
}
