package store

import (
	"context"
	"time"

	"github.com/redis/go-redis/v9"
)

// maxReceipts is about 15 MB. Only the publishing of a long backlog reaches it,
// and the earliest records then go unchecked.
const maxReceipts = 1 << 17

// receipt says that Redis acknowledged a record. Redis does that before any
// replica has it, so a failover soon afterwards can lose it.
type receipt struct {
	seq  int64
	key  string
	sent time.Time
}

func (p *publisher) remember(taken []stored, sent time.Time) {
	for _, o := range taken {
		// Wall time, which is what expires a key, also passes while a machine is suspended.
		p.receipts = append(p.receipts, receipt{o.seq, p.redis.shardOf(o.callID).recordKey(o.id), sent.Round(0)})
	}
	p.receipts = p.receipts[max(len(p.receipts)-maxReceipts, 0):]
}

// recheck looks for the records that were sent before a time, and puts those
// that Redis no longer has back in the outbox.
func (p *publisher) recheck(ctx context.Context, before time.Time) error {
	for {
		due := 0
		for due < min(len(p.receipts), maxBatch) && p.receipts[due].sent.Before(before) {
			due++
		}
		if due == 0 {
			return nil
		}
		lost, err := p.redis.missing(ctx, p.receipts[:due])
		if err != nil {
			return err
		}
		if len(lost) > 0 {
			n, err := p.db.mark(lost, waiting)
			if err != nil {
				return err
			}
			p.db.backlog.Add(n)
			p.metrics.resent.Add(float64(n))
			p.log.Warn("Redis lost records that it had taken; they will be published again", "records", n)
		}
		p.receipts = p.receipts[due:]
	}
}

// missing returns the records whose keys have gone before their time.
func (r *redisStore) missing(ctx context.Context, receipts []receipt) (lost []int64, err error) {
	ctx, cancel := context.WithTimeout(ctx, r.cfg.Timeout)
	defer cancel()
	pipe := r.client.Pipeline()
	replies := make([]*redis.IntCmd, len(receipts))
	for i, receipt := range receipts {
		replies[i] = pipe.Exists(ctx, receipt.key)
	}
	if _, err := pipe.Exec(ctx); err != nil {
		return nil, err
	}
	for i, receipt := range receipts {
		if replies[i].Val() == 0 && time.Since(receipt.sent) < r.cfg.TTL {
			lost = append(lost, receipt.seq)
		}
	}
	return lost, nil
}
