package store

import (
	"cmp"
	"crypto/tls"
	"errors"
	"net/url"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"

	"github.com/xrsbc/xrsbc/internal/setting"
)

// RedisConfig says where in Redis records are kept. At most one of URL, Sentinel
// and Cluster may be set. A zero field selects the default that its comment gives.
type RedisConfig struct {
	// URL names a single server: redis://HOST:PORT/DB, rediss:// for TLS, or unix:///PATH.
	URL string
	// Sentinel finds a master that can fail over.
	Sentinel SentinelConfig
	// Cluster lists some nodes of a Redis Cluster, as HOST:PORT.
	Cluster []string

	// Username and Password are for the servers that hold data, and replace those in the URL.
	Username, Password string
	// TLS, unless nil, secures every connection, including those to Sentinels.
	TLS *tls.Config
	// Timeout bounds one exchange, connecting included (5 s).
	Timeout time.Duration

	// Prefix starts every key ("xrsbc").
	Prefix string
	// Shards is the number of streams that records are spread over (1).
	Shards int
	// StreamLength is about how many entries each stream keeps (100,000).
	StreamLength int
	// TTL is how long a record can be fetched by ID, and so how long Redis
	// recognises one that is sent again (24 hours).
	TTL time.Duration
	// Recheck is how long after publishing a record the Store looks for it, and
	// sends it again if a failover has lost it (30 s). It should be well under TTL.
	Recheck time.Duration
	// GroupTimeout is how long records wait for a consumer group that reads nothing
	// of a full stream, before entries that it has not read are trimmed (1 hour).
	GroupTimeout time.Duration
}

// SentinelConfig names a master by the Sentinels that watch it.
type SentinelConfig struct {
	// Addrs lists the Sentinels, as HOST:PORT.
	Addrs []string
	// Master is the name that they know the master by.
	Master string
	// Database is the number of the master's database to use.
	Database int
	// Username and Password are for the Sentinels themselves.
	Username, Password string
}

// Enabled reports whether c names any Redis.
func (c RedisConfig) Enabled() bool {
	return c.URL != "" || len(c.Sentinel.Addrs) > 0 || len(c.Cluster) > 0
}

// Validate reports what Open would refuse. Its error never quotes the URL.
func (c RedisConfig) Validate() error {
	_, _, err := c.options()
	return err
}

// NewClient returns a client of the Redis that c names, for the caller to close.
// It does not retry, and connects only when it is used.
func (c RedisConfig) NewClient() (redis.UniversalClient, error) {
	opts, _, err := c.options()
	if err != nil {
		return nil, err
	}
	return newClient(opts, c), nil
}

// options returns the settings that every kind of client shares, and a name for logs.
func (c RedisConfig) options() (opts *redis.Options, name string, err error) {
	sentinel, cluster := len(c.Sentinel.Addrs) > 0, len(c.Cluster) > 0
	switch {
	case sentinel && cluster, c.URL != "" && (sentinel || cluster):
		return nil, "", errors.New("give only one of a URL, Sentinels and Cluster nodes for Redis")
	case sentinel != (c.Sentinel.Master != ""):
		return nil, "", errors.New("give both the Sentinels' addresses and the name of their master")
	case strings.ContainsAny(c.Prefix, "{}"):
		return nil, "", errors.New("a Redis prefix cannot hold braces, which mark the shard; leave them out")
	case c.Shards < 0 || c.StreamLength < 0 || c.TTL < 0 || c.Timeout < 0 || c.Recheck < 0 || c.GroupTimeout < 0:
		return nil, "", errors.New("the shards, stream length and times for Redis cannot be negative")
	case sentinel:
		opts, name = new(redis.Options), c.Sentinel.Master+" through "+strings.Join(c.Sentinel.Addrs, ",")
	case cluster:
		opts, name = new(redis.Options), strings.Join(c.Cluster, ",")
	default:
		if opts, err = parseURL(c.URL); err != nil {
			return nil, "", err
		}
		name = opts.Addr
	}
	opts.Username, opts.Password = cmp.Or(c.Username, opts.Username), cmp.Or(c.Password, opts.Password)
	opts.TLSConfig = cmp.Or(c.TLS, opts.TLSConfig)
	opts.ReadTimeout = cmp.Or(c.Timeout, setting.DefaultRedisTimeout)
	return opts, name, nil
}

func parseURL(text string) (*redis.Options, error) {
	// The parsers' own errors can quote the password. An unescaped # or ? in one
	// would make its first part the host, which is logged.
	u, err := url.Parse(text)
	wellFormed := err == nil && (u.Host != "" || u.Scheme == "unix") && !strings.Contains(u.Fragment+u.RawQuery, "@")
	opts, err := redis.ParseURL(text)
	if err != nil || !wellFormed {
		return nil, errors.New("not a Redis URL; write redis://HOST:PORT/DB (rediss:// for TLS), and percent-encode any password in it")
	}
	return opts, nil
}

// newClient makes a client that tries once: the publisher does the retrying, and knows what to log.
func newClient(o *redis.Options, c RedisConfig) redis.UniversalClient {
	noMaintenance := &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	switch {
	case len(c.Cluster) > 0:
		return redis.NewClusterClient(&redis.ClusterOptions{
			Addrs: c.Cluster, Username: o.Username, Password: o.Password, TLSConfig: o.TLSConfig,
			DialTimeout: o.ReadTimeout, ReadTimeout: o.ReadTimeout, ContextTimeoutEnabled: true,
			MaxRetries: -1, DialerRetries: 1, MaintNotificationsConfig: noMaintenance,
			// A dead master sends no redirect, so only asking again finds its successor.
			ClusterStateReloadInterval: o.ReadTimeout,
		})
	case c.Sentinel.Master != "":
		return redis.NewFailoverClient(&redis.FailoverOptions{
			SentinelAddrs: c.Sentinel.Addrs, MasterName: c.Sentinel.Master, DB: c.Sentinel.Database,
			SentinelUsername: c.Sentinel.Username, SentinelPassword: c.Sentinel.Password,
			Username: o.Username, Password: o.Password, TLSConfig: o.TLSConfig,
			DialTimeout: o.ReadTimeout, ReadTimeout: o.ReadTimeout, ContextTimeoutEnabled: true,
			MaxRetries: -1, DialerRetries: 1,
		})
	}
	o.DialTimeout, o.ContextTimeoutEnabled = o.ReadTimeout, true
	o.MaxRetries, o.DialerRetries, o.MaintNotificationsConfig = -1, 1, noMaintenance
	return redis.NewClient(o)
}
