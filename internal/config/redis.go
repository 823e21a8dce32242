package config

import (
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/store"
)

type redisSection struct {
	URL          string   `key:"url"`
	Username     string   `key:"username"`
	Password     secret   `key:"password"`
	Prefix       string   `key:"prefix"`
	Shards       int      `key:"shards" min:"1" max:"1024"`
	StreamLength int      `key:"stream_length" min:"1"`
	TTL          duration `key:"ttl" min:"1m"`
}

func (r *redisSection) setDefaults() {
	*r = redisSection{Prefix: store.DefaultPrefix, Shards: 1, StreamLength: store.DefaultStreamLength, TTL: duration(store.DefaultTTL)}
}

func (l *loader) buildRedis(r redisSection) store.RedisConfig {
	redis := store.RedisConfig{
		URL: r.URL, Username: r.Username, Password: string(r.Password),
		Prefix: r.Prefix, Shards: r.Shards, StreamLength: r.StreamLength, TTL: time.Duration(r.TTL),
	}
	if r.URL != "" {
		if err := (store.RedisConfig{URL: r.URL}).Validate(); err != nil {
			l.fail("redis.url", "%v", err)
		}
	}
	if l.given("redis.prefix") && (r.Prefix == "" || strings.ContainsAny(r.Prefix, "{}")) {
		l.fail("redis.prefix", "write some text with no braces, which mark the shard")
	}
	return redis
}
