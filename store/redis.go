package store

import (
	"cmp"
	"context"
	_ "embed"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"regexp"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/xrsbc/xrsbc/internal/setting"
)

// redisStore is a connection and the layout of the keys behind it.
type redisStore struct {
	client redis.UniversalClient
	name   string      // the address, without credentials
	cfg    RedisConfig // with its defaults filled in
	// abstracts are those of the Store that publishes here. A Reader has none.
	abstracts *abstracts

	denied atomic.Pointer[time.Time] // when the script last could not see the consumer groups
}

func openRedis(cfg RedisConfig) (*redisStore, error) {
	opts, name, err := cfg.options()
	if err != nil {
		return nil, err
	}
	cfg.Prefix = cmp.Or(cfg.Prefix, setting.DefaultRedisPrefix)
	cfg.Shards = cmp.Or(cfg.Shards, 1)
	cfg.StreamLength = cmp.Or(cfg.StreamLength, setting.DefaultRedisStreamLength)
	cfg.TTL = max(cmp.Or(cfg.TTL, setting.DefaultRedisTTL), time.Millisecond)
	cfg.Recheck = cmp.Or(cfg.Recheck, setting.DefaultRedisRecheck)
	cfg.GroupTimeout = max(cmp.Or(cfg.GroupTimeout, setting.DefaultRedisGroupTimeout), time.Millisecond)
	cfg.Timeout = opts.ReadTimeout
	return &redisStore{client: newClient(opts, cfg), name: name, cfg: cfg}, nil
}

func (r *redisStore) close() error { return r.client.Close() }

// shard is the start of the keys that one record touches. Its hash tag keeps
// them in one Cluster slot, as a script requires.
type shard string

func (r *redisStore) shard(n int) shard { return shard(fmt.Sprintf("%s:{%d}:", r.cfg.Prefix, n)) }

func (r *redisStore) shardOf(callID string) shard { return r.shard(shardNumber(callID, r.cfg.Shards)) }

func shardNumber(callID string, shards int) int {
	return int(crc32.ChecksumIEEE([]byte(callID)) % uint32(shards))
}

func (s shard) streamKey() string              { return string(s) + "calls" }
func (s shard) eventsKey() string              { return string(s) + "events" }
func (s shard) stalledKey() string             { return string(s) + "stalled" }
func (s shard) recordKey(id string) string     { return string(s) + "call:" + id }
func (s shard) callIDKey(callID string) string { return string(s) + "callid:" + callID }

//go:embed publish.lua
var publishSource string

// publishScript goes with every record, and so has no comments or indentation.
var publishScript = regexp.MustCompile(`(?m)^\s*(--.*\n\s*)*`).ReplaceAllString(publishSource, "")

// groupPermissions are what the script needs to watch consumer groups. It does without them if it must.
const groupPermissions = "+xlen +xinfo|groups +time"

// outcome is what Redis did with a batch.
type outcome struct {
	taken []receipt // the records that it now holds
	added int       // how many of them were new to it

	heldBy  string // a consumer group for whose sake some were not added
	givenUp string // one that is no longer waited for
	overrun int    // entries that were trimmed before such a group read them
	denied  string // why the groups could not be seen
}

// publish also returns the first reason why any record failed.
func (r *redisStore) publish(ctx context.Context, batch []stored) (result outcome, err error) {
	ctx, cancel := context.WithTimeout(ctx, r.cfg.Timeout)
	defer cancel()
	groupTimeout := r.cfg.GroupTimeout
	if denied := r.denied.Load(); denied != nil && time.Since(*denied) < reminderInterval {
		groupTimeout = 0 // Redis logs each refusal.
	}
	pipe, sent := r.client.Pipeline(), time.Now()
	replies := make([]*redis.Cmd, len(batch))
	for i, o := range batch {
		s := r.shardOf(o.callID)
		// EVAL, not EVALSHA: a restarted or promoted server does not know the script.
		replies[i] = pipe.Eval(ctx, publishScript, []string{s.streamKey(), s.recordKey(o.id), s.callIDKey(o.callID), s.stalledKey()},
			o.id, o.json, r.cfg.StreamLength, r.cfg.TTL.Milliseconds(), groupTimeout.Milliseconds())
	}
	_, err = pipe.Exec(ctx)
	for i, cmd := range replies {
		var reply struct {
			Entry, Denied string
			HeldBy        string `json:"held_by"`
			GivenUp       string `json:"given_up"`
			Overrun       int
			Held          bool
		}
		// Only the script's own answer counts: a command that was never sent may have no error.
		if text, refused := cmd.Text(); refused != nil || json.Unmarshal([]byte(text), &reply) != nil {
			continue
		}
		if reply.Held {
			result.heldBy = cmp.Or(reply.HeldBy, `""`)
			continue
		}
		result.taken = append(result.taken, receipt{batch[i].seq, batch[i].id, batch[i].callID, reply.Entry, sent})
		result.givenUp, result.denied = cmp.Or(reply.GivenUp, result.givenUp), cmp.Or(reply.Denied, result.denied)
		if result.overrun += reply.Overrun; reply.Entry != "" {
			result.added++
		}
	}
	if result.denied != "" {
		r.denied.Store(&sent)
	}
	return result, err
}

func (r *redisStore) ping(ctx context.Context, s shard) error {
	ctx, cancel := context.WithTimeout(ctx, r.cfg.Timeout)
	defer cancel()
	return r.client.Exists(ctx, s.streamKey()).Err()
}
