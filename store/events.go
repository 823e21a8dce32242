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

// eventLane holds one shard's share of them.
type eventLane struct {
	waiting chan event
	unsent  []event // taken from waiting, and not yet by Redis
}

func (p *publisher) addEvent(callID string, value any) {
	if data, err := json.Marshal(value); err == nil {
		select {
		case p.events[shardNumber(callID, len(p.events))].waiting <- event{callID, data}:
			return
		default:
		}
	}
	p.metrics.eventsDropped.Inc()
}

// sendEvents publishes a shard's events in order until ctx ends.
func (p *publisher) sendEvents(ctx context.Context, shard int, fault *outage) {
	for l := p.events[shard]; ; {
		select {
		case <-ctx.Done():
			return
		case e := <-l.waiting:
			if fault.insistOnPart(ctx, shard, func() error { return p.redis.addEvent(ctx, e) }) != nil {
				l.unsent = append(l.unsent, e)
				return
			}
		}
	}
}

// flushEvents tries each of a shard's waiting events once.
func (p *publisher) flushEvents(ctx context.Context, shard int) {
	l := p.events[shard]
	for range len(l.waiting) {
		l.unsent = append(l.unsent, <-l.waiting)
	}
	for _, e := range l.unsent {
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
