package config

import (
	"crypto/tls"
	"errors"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/internal/setting"
	"github.com/xrsbc/xrsbc/store"
)

type redisSection struct {
	URL      string          `key:"url"`
	Sentinel sentinelSection `key:"sentinel"`
	Cluster  struct {
		Addresses []redisAddress `key:"addresses"`
	} `key:"cluster"`
	Username     string        `key:"username"`
	Password     secret        `key:"password"`
	TLS          redisTLS      `key:"tls"`
	Timeout      time.Duration `key:"timeout" min:"100ms" max:"30s"`
	Prefix       string        `key:"prefix"`
	Shards       int           `key:"shards" min:"1" max:"1024"`
	StreamLength int           `key:"stream_length" min:"1"`
	TTL          time.Duration `key:"ttl" min:"1m" long:"true"`
	Recheck      time.Duration `key:"recheck" min:"1s" max:"5m"`
	GroupTimeout time.Duration `key:"group_timeout" min:"1s"`
}

type sentinelSection struct {
	Addresses []redisAddress `key:"addresses"`
	Master    string         `key:"master"`
	Database  int            `key:"database" min:"0"`
	Username  string         `key:"username"`
	Password  secret         `key:"password"`
}

type redisTLS struct {
	Enabled     bool   `key:"enabled"`
	CA          string `key:"ca"`
	Certificate string `key:"certificate"`
	Key         string `key:"key"`
	ServerName  string `key:"server_name"`
}

// redisAddress is a Sentinel or a node of a Cluster.
type redisAddress string

func (a *redisAddress) UnmarshalText(text []byte) error {
	host, port, ok := splitPort(strings.ToLower(string(text)), 0)
	if _, isIP := parseAddr(host); !ok || port == 0 || !isIP && !hostName.MatchString(host) {
		return errors.New("not a server's address; write HOST:PORT, as in 198.51.100.30:26379")
	}
	*a = redisAddress(net.JoinHostPort(host, strconv.Itoa(int(port))))
	return nil
}

func (r *redisSection) setDefaults() {
	*r = redisSection{
		Timeout: setting.DefaultRedisTimeout, Prefix: setting.DefaultRedisPrefix, Shards: 1,
		StreamLength: setting.DefaultRedisStreamLength, TTL: setting.DefaultRedisTTL, Recheck: setting.DefaultRedisRecheck,
		GroupTimeout: setting.DefaultRedisGroupTimeout,
	}
}

func (l *loader) buildRedis(r redisSection) store.RedisConfig {
	redis := store.RedisConfig{
		URL: r.URL, Cluster: asStrings(r.Cluster.Addresses),
		Sentinel: store.SentinelConfig{
			Addrs: asStrings(r.Sentinel.Addresses), Master: r.Sentinel.Master, Database: r.Sentinel.Database,
			Username: r.Sentinel.Username, Password: string(r.Sentinel.Password),
		},
		Username: r.Username, Password: string(r.Password), TLS: l.buildRedisTLS(r.TLS), Timeout: r.Timeout,
		Prefix: r.Prefix, Shards: r.Shards, StreamLength: r.StreamLength, TTL: r.TTL, Recheck: r.Recheck, GroupTimeout: r.GroupTimeout,
	}
	where := store.RedisConfig{URL: redis.URL, Sentinel: redis.Sentinel, Cluster: redis.Cluster}
	key := "redis.url"
	if len(where.Cluster) > 0 {
		key = "redis.cluster"
	} else if len(where.Sentinel.Addrs) > 0 || where.Sentinel.Master != "" {
		key = "redis.sentinel"
	}
	if err := where.Validate(); err != nil && (where.Enabled() || where.Sentinel.Master != "") {
		l.fail(key, "%v", err)
	}
	if l.given("redis.prefix") && (r.Prefix == "" || strings.ContainsAny(r.Prefix, "{}")) {
		l.fail("redis.prefix", "write some text with no braces, which mark the shard")
	}
	if l.given("redis.recheck") && r.Recheck > r.TTL/2 {
		l.fail("redis.recheck", "a record's key must outlive the check; use at most half of redis.ttl")
	}
	return redis
}

// buildRedisTLS returns nil if TLS is left to the URL.
func (l *loader) buildRedisTLS(w redisTLS) *tls.Config {
	if !w.Enabled && (w == redisTLS{} || l.given("redis.tls.enabled")) {
		return nil
	}
	return l.buildClientTLS("redis.tls", clientTLS{CA: w.CA, ServerName: w.ServerName, Certificate: w.Certificate, Key: w.Key})
}
