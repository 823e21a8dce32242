package store

import (
	"cmp"
	"context"
	"fmt"
	"hash/crc32"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/xrsbc/xrsbc/internal/setting"
)

// redisStore is a connection and the layout of the keys behind it.
type redisStore struct {
	client redis.UniversalClient
	name   string      // the address, without credentials
	cfg    RedisConfig // with its defaults filled in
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
	cfg.Timeout = opts.ReadTimeout
	return &redisStore{newClient(opts, cfg), name, cfg}, nil
}

func (r *redisStore) close() error { return r.client.Close() }

// shard is the start of the keys that one record touches. Its hash tag keeps
// them in one Cluster slot, as a script requires.
type shard string

func (r *redisStore) shard(n int) shard { return shard(fmt.Sprintf("%s:{%d}:", r.cfg.Prefix, n)) }

func (r *redisStore) shardOf(callID string) shard {
	return r.shard(int(crc32.ChecksumIEEE([]byte(callID)) % uint32(r.cfg.Shards)))
}

func (s shard) streamKey() string              { return string(s) + "calls" }
func (s shard) eventsKey() string              { return string(s) + "events" }
func (s shard) recordKey(id string) string     { return string(s) + "call:" + id }
func (s shard) callIDKey(callID string) string { return string(s) + "callid:" + callID }

// publishScript writes a record unless its key shows that this was done.
//
// Redis does not undo a script that fails half-way, so the order matters. The
// test is a SET that needs the key to exist, which also proves that an ACL lets
// the last SET through. All that can fail comes before the XADD and can be repeated.
const publishScript = `
local id, record, length, ttl = unpack(ARGV)
if redis.call('SET', KEYS[2], record, 'XX', 'PX', ttl) then return 0 end
redis.call('SADD', KEYS[3], id)
redis.call('PEXPIRE', KEYS[3], ttl)
redis.call('XADD', KEYS[1], 'MAXLEN', '~', length, '*', 'id', id, 'record', record)
redis.call('SET', KEYS[2], record, 'PX', ttl)
return 1`

// publish returns the records that Redis now holds, how many of them were new to
// it, and the first reason why any other failed.
func (r *redisStore) publish(ctx context.Context, batch []stored) (taken []stored, added int, err error) {
	ctx, cancel := context.WithTimeout(ctx, r.cfg.Timeout)
	defer cancel()
	pipe := r.client.Pipeline()
	replies := make([]*redis.Cmd, len(batch))
	for i, o := range batch {
		s := r.shardOf(o.callID)
		// EVAL, not EVALSHA: a restarted or promoted server does not know the script.
		replies[i] = pipe.Eval(ctx, publishScript, []string{s.streamKey(), s.recordKey(o.id), s.callIDKey(o.callID)},
			o.id, o.json, r.cfg.StreamLength, r.cfg.TTL.Milliseconds())
	}
	_, err = pipe.Exec(ctx)
	for i, reply := range replies {
		// Only the script's own answer counts: a command that was never sent may have no error.
		if n, refused := reply.Int(); refused == nil {
			taken, added = append(taken, batch[i]), added+n
		}
	}
	return taken, added, err
}

func (r *redisStore) ping(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, r.cfg.Timeout)
	defer cancel()
	return r.client.Exists(ctx, r.shard(0).streamKey()).Err()
}
