package config

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/store"
)

func TestRedisSentinelAndCluster(t *testing.T) {
	const sentinel = `redis: {sentinel: {addresses: [Sentinel-1.example.net:26379, "[::1]:26380"], master: m, database: 2, username: u, password: p}}`
	equal(t, mustParse(t, pair+sentinel).Store.Redis.Sentinel, store.SentinelConfig{
		Addrs: []string{"sentinel-1.example.net:26379", "[::1]:26380"}, Master: "m", Database: 2, Username: "u", Password: "p",
	})
	equal(t, mustParse(t, pair+"redis: {cluster: {addresses: 127.0.0.1:7000}}").Store.Redis.Cluster, []string{"127.0.0.1:7000"})

	path := writeFile(t, filepath.Join(t.TempDir(), "sbc.yaml"), []byte(sentinel))
	cfg, err := LoadStore(path, Flags{Redis: "redis://127.0.0.1"}, Redis)
	if err != nil || cfg.Redis.URL == "" || cfg.Redis.Sentinel.Addrs != nil {
		t.Errorf("--redis did not replace the Sentinels: %+v, %v", cfg.Redis, err)
	}
}

func TestRedisTLSIsOnWithAnyOfItsKeys(t *testing.T) {
	for section, want := range map[string]bool{
		"{}": false, "{enabled: true}": true, "{server_name: r}": true, "{enabled: false, server_name: r}": false,
	} {
		if got := mustParse(t, pair+"redis: {url: 'redis://127.0.0.1', tls: "+section+"}").Store.Redis.TLS != nil; got != want {
			t.Errorf("%s: TLS is %v", section, got)
		}
	}
}

func TestRedisProblems(t *testing.T) {
	for section, want := range map[string]string{
		"{url: 'redis://127.0.0.1', cluster: {addresses: 127.0.0.1:7000}}": "only one of",
		"{sentinel: {addresses: 127.0.0.1:26379}}":                         "name of their master",
		"{sentinel: {master: m}}":                                          "Sentinels' addresses",
		"{cluster: {addresses: 127.0.0.1}}":                                "write HOST:PORT",
		"{ttl: 1m, recheck: 1m}":                                           "half of redis.ttl",
		"{tls: {certificate: a.crt}}":                                      "both a certificate and its key",
	} {
		_, err := Parse("sbc.yaml", []byte(pair+"redis: "+section))
		if problems := problemsOf(t, err); len(problems) != 1 || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "sbc.yaml:5") {
			t.Errorf("%s: %v; want %q on line 5", section, err, want)
		}
	}
}
