package store

import (
	"context"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"
)

// maxReceipts is about 20 MB. Only the publishing of a long backlog passes it,
// and the earliest records are then checked early. At twice as many, publishing waits.
const maxReceipts = 1 << 17

// receipt says that Redis acknowledged a record. Redis does that before any
// replica has it, so a failover soon afterwards can lose it.
type receipt struct {
	seq        int64
	id, callID string
	entry      string // its ID in the stream; empty if Redis had the record already
	sent       time.Time
}

func seqsOf(receipts []receipt) []int64 {
	seqs := make([]int64, len(receipts))
	for i, r := range receipts {
		seqs[i] = r.seq
	}
	return seqs
}

func (l *lane) keepReceipts(receipts []receipt) {
	l.receipts = receipts
	l.unconfirmed.Store(int64(len(receipts)))
}

// recheck confirms the records that were sent long enough ago, and puts those
// that Redis no longer has back in the list.
func (l *lane) recheck(ctx context.Context) error {
	for {
		due := 0
		for due < min(len(l.receipts), maxBatch) &&
			(time.Since(l.receipts[due].sent) >= l.redis.cfg.Recheck || len(l.receipts)-due > l.maxReceipts) {
			due++
		}
		if due == 0 {
			return nil
		}
		present, err := l.resendLost(ctx, l.receipts[:due])
		if err != nil {
			return err
		}
		l.shelf.advance(present, confirmed)
		l.keepReceipts(l.receipts[due:])
	}
}

// lookAhead looks for the records that are not due yet, for a process that is about
// to stop. It confirms none, because a failover may yet lose them.
func (l *lane) lookAhead(ctx context.Context) error {
	var left []receipt
	for some := range slices.Chunk(l.receipts, maxBatch) {
		present, err := l.resendLost(ctx, some)
		if err != nil {
			return err
		}
		left = append(left, present...)
	}
	l.keepReceipts(left)
	return nil
}

// resendLost puts back the records that Redis lacks, and returns the others.
func (l *lane) resendLost(ctx context.Context, receipts []receipt) (present []receipt, err error) {
	present, lost, err := l.redis.find(ctx, l.shard, receipts)
	if len(lost) > 0 {
		l.shelf.advance(lost, unsent)
		l.list.add(seqsOf(lost))
		l.metrics.resent.Add(float64(len(lost)))
		l.log.Warn("Redis lost records that it had taken; they will be published again", "records", len(lost))
	}
	return present, err
}

// hasForgotten reports whether a record's key has expired, or is about to. Wall
// time, which is what expires a key, also passes while a machine is suspended.
func (r *redisStore) hasForgotten(of receipt) bool {
	return time.Since(of.sent.Round(0)) > r.cfg.TTL-min(r.cfg.Timeout, r.cfg.TTL/4)
}

// find looks for each record by its key or, if that has had its time, by its entry in the stream.
func (r *redisStore) find(ctx context.Context, s shard, receipts []receipt) (present, lost []receipt, err error) {
	ctx, cancel := context.WithTimeout(ctx, r.cfg.Timeout)
	defer cancel()
	pipe := r.client.Pipeline()
	stream := pipe.Exists(ctx, s.streamKey())
	found := make([]func() bool, len(receipts))
	for i, receipt := range receipts {
		switch {
		case !r.hasForgotten(receipt):
			key := pipe.Exists(ctx, s.recordKey(receipt.id))
			found[i] = func() bool { return key.Val() > 0 }
		case receipt.entry == "":
			found[i] = func() bool { return stream.Val() > 0 }
		default:
			upTo := pipe.XRevRangeN(ctx, s.streamKey(), receipt.entry, "-", 1)
			found[i] = func() bool { return stream.Val() > 0 && isOrWasTrimmed(receipt.entry, upTo.Val()) }
		}
	}
	if _, err := pipe.Exec(ctx); err != nil {
		return nil, nil, err
	}
	for i, receipt := range receipts {
		if found[i]() {
			present = append(present, receipt)
		} else {
			lost = append(lost, receipt)
		}
	}
	return present, lost, nil
}

// isOrWasTrimmed takes the stream's last entry up to the one sought. Trimming removes the
// oldest first, so an older one in its place shows that the entry was lost.
func isOrWasTrimmed(entry string, last []redis.XMessage) bool {
	return len(last) == 0 || last[0].ID == entry
}
