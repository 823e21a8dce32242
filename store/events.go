package store

import (
	"context"
	"encoding/json"

	"github.com/redis/go-redis/v9"
)

// maxEvents bounds the events that wait for Redis: one for each call of a busy node.
const maxEvents = 4096

type event struct {
	callID string
	json   []byte
}

func (p *publisher) addEvent(callID string, value any) {
	if data, err := json.Marshal(value); err == nil {
		select {
		case p.events <- event{callID, data}:
			return
		default:
		}
	}
	p.metrics.eventsDropped.Inc()
}

// sendEvents publishes events in order until ctx ends.
func (p *publisher) sendEvents(ctx context.Context) {
	fault := outage{log: p.log, what: "publishing events to Redis"}
	for {
		select {
		case <-ctx.Done():
			return
		case e := <-p.events:
			if fault.insist(ctx, func() error { return p.redis.addEvent(ctx, e) }) != nil {
				p.unsent = append(p.unsent, e)
				return
			}
		}
	}
}

// flushEvents tries each waiting event once.
func (p *publisher) flushEvents(ctx context.Context) {
	for range len(p.events) {
		p.unsent = append(p.unsent, <-p.events)
	}
	for _, e := range p.unsent {
		if p.redis.addEvent(ctx, e) != nil {
			p.metrics.eventsDropped.Inc()
		}
	}
}

func (r *redisStore) addEvent(ctx context.Context, e event) error {
	ctx, cancel := context.WithTimeout(ctx, r.cfg.Timeout)
	defer cancel()
	return r.client.XAdd(ctx, &redis.XAddArgs{
		Stream: r.shardOf(e.callID).eventsKey(), MaxLen: int64(r.cfg.StreamLength), Approx: true,
		Values: []any{"call_id", e.callID, "event", e.json},
	}).Err()
}
