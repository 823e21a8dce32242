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
		if p.unsent == nil {
			select {
			case <-ctx.Done():
				return
			case e := <-p.events:
				p.unsent = &e
			}
		}
		err := p.redis.addEvent(ctx, *p.unsent)
		if err == nil {
			p.unsent = nil
		}
		if ctx.Err() != nil {
			return
		}
		if fault.note(err); err != nil {
			sleep(ctx, retryInterval)
		}
	}
}

// flushEvents tries each waiting event once.
func (p *publisher) flushEvents(ctx context.Context) {
	send := func(e event) {
		if p.redis.addEvent(ctx, e) != nil {
			p.metrics.eventsDropped.Inc()
		}
	}
	if p.unsent != nil {
		send(*p.unsent)
	}
	for range len(p.events) {
		send(<-p.events)
	}
}

func (r *redisStore) addEvent(ctx context.Context, e event) error {
	ctx, cancel := context.WithTimeout(ctx, r.timeout)
	defer cancel()
	return r.client.XAdd(ctx, &redis.XAddArgs{
		Stream: r.shardOf(e.callID).eventsKey(), MaxLen: int64(r.streamLength), Approx: true,
		Values: []any{"call_id", e.callID, "event", e.json},
	}).Err()
}
