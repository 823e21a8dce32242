package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"net/url"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"
)

// The settings that apply where a RedisConfig gives none.
const (
	DefaultPrefix       = "xrsbc"
	DefaultStreamLength = 100_000
	DefaultTTL          = 24 * time.Hour
)

// redisTimeout bounds one exchange with Redis, connecting included.
const redisTimeout = 5 * time.Second

// RedisConfig says where in Redis records are kept.
type RedisConfig struct {
	// URL is redis://HOST:PORT/DB, rediss:// for TLS, or unix:///PATH.
	URL string
	// Username and Password replace those in the URL.
	Username, Password string
	// Prefix starts every key.
	Prefix string
	// Shards is the number of streams that records are spread over (1).
	Shards int
	// StreamLength is about how many entries each stream keeps.
	StreamLength int
	// TTL is how long a record can be fetched by ID, and so how long Redis
	// recognises one that is sent again.
	TTL time.Duration
}

// Validate reports what Open would refuse. Its error never quotes the URL.
func (c RedisConfig) Validate() error {
	_, err := c.options()
	return err
}

func (c RedisConfig) options() (*redis.Options, error) {
	// The parsers' own errors can quote the password. An unescaped # or ? in one
	// would make its first part the host, which is logged.
	u, err := url.Parse(c.URL)
	wellFormed := err == nil && (u.Host != "" || u.Scheme == "unix") && !strings.Contains(u.Fragment+u.RawQuery, "@")
	opts, err := redis.ParseURL(c.URL)
	switch {
	case err != nil || !wellFormed:
		return nil, errors.New("not a Redis URL; write redis://HOST:PORT/DB (rediss:// for TLS), and percent-encode any password in it")
	case strings.ContainsAny(c.Prefix, "{}"):
		return nil, errors.New("a Redis prefix cannot hold braces, which mark the shard; leave them out")
	case c.Shards < 0 || c.StreamLength < 0 || c.TTL < 0:
		return nil, errors.New("the shards, stream length and time to live for Redis cannot be negative")
	}
	opts.Username, opts.Password = cmp.Or(c.Username, opts.Username), cmp.Or(c.Password, opts.Password)
	opts.ContextTimeoutEnabled = true
	// The publisher does the retrying, and knows what to log.
	opts.MaxRetries, opts.DialerRetries = -1, 1
	opts.MaintNotificationsConfig = &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	return opts, nil
}

// redisStore is a connection and the layout of the keys behind it.
type redisStore struct {
	client redis.UniversalClient
	name   string // the address, without credentials

	prefix       string
	shards       int
	streamLength int
	ttl          time.Duration
}

func openRedis(cfg RedisConfig) (*redisStore, error) {
	opts, err := cfg.options()
	if err != nil {
		return nil, err
	}
	return &redisStore{
		client:       redis.NewClient(opts),
		name:         opts.Addr,
		prefix:       cmp.Or(cfg.Prefix, DefaultPrefix),
		shards:       cmp.Or(cfg.Shards, 1),
		streamLength: cmp.Or(cfg.StreamLength, DefaultStreamLength),
		ttl:          max(cmp.Or(cfg.TTL, DefaultTTL), time.Millisecond),
	}, nil
}

// shard is the start of the keys that one record touches. Its hash tag keeps
// them in one Cluster slot, as a script requires.
type shard string

func (r *redisStore) shard(n int) shard { return shard(fmt.Sprintf("%s:{%d}:", r.prefix, n)) }

func (r *redisStore) shardOf(callID string) shard {
	return r.shard(int(crc32.ChecksumIEEE([]byte(callID)) % uint32(r.shards)))
}

func (s shard) streamKey() string              { return string(s) + "calls" }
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

// publish returns the records that Redis now holds, and the first reason why any other failed.
func (r *redisStore) publish(ctx context.Context, batch []outgoing) (taken []int64, err error) {
	ctx, cancel := context.WithTimeout(ctx, redisTimeout)
	defer cancel()
	pipe := r.client.Pipeline()
	replies := make([]*redis.Cmd, len(batch))
	for i, o := range batch {
		s := r.shardOf(o.callID)
		// EVAL, not EVALSHA: a restarted or promoted server does not know the script.
		replies[i] = pipe.Eval(ctx, publishScript, []string{s.streamKey(), s.recordKey(o.id), s.callIDKey(o.callID)},
			o.id, o.json, r.streamLength, r.ttl.Milliseconds())
	}
	_, err = pipe.Exec(ctx)
	for i, reply := range replies {
		// Only the script's own answer counts: a command that was never sent may have no error.
		if _, refused := reply.Int(); refused == nil {
			taken = append(taken, batch[i].seq)
		}
	}
	return taken, err
}

func (r *redisStore) ping(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, redisTimeout)
	defer cancel()
	return r.client.Eval(ctx, "return 1", nil).Err() // needs no permission that publishing does not
}
