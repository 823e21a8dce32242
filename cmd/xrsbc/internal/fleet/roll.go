package fleet

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/xrsbc/xrsbc/internal/setting"
	"github.com/xrsbc/xrsbc/store"
)

const (
	beatInterval = 2 * time.Second
	// silentAfter lets a few beats go missing, as they do in a failover.
	silentAfter = 15 * time.Second
	// silentLife keeps a node that died in the night on the list until someone looks.
	silentLife  = 24 * time.Hour
	stoppedLife = time.Hour
	// farewellTimeout keeps a hung Redis from holding up a restart.
	farewellTimeout = 250 * time.Millisecond

	maxNodes    = 1000
	maxTroubles = 50
)

// A Roll is the list of nodes in Redis, as one of them keeps and reads it.
//
// It uses only commands that publishing a record needs, so any ACL that lets a
// node publish will do. That rules out TIME and SREM: a key's expiry tells that a
// node is silent, whatever its clock says, and each day has its own set of names.
type Roll struct {
	client            redis.UniversalClient
	prefix            string
	timeout, farewell time.Duration
	log               *slog.Logger

	stop    context.CancelFunc
	beating sync.WaitGroup
}

// Open makes no connection yet.
func Open(cfg store.RedisConfig, log *slog.Logger) (*Roll, error) {
	client, err := cfg.NewClient()
	if err != nil {
		return nil, err
	}
	return &Roll{
		client: client, log: log, stop: func() {}, farewell: farewellTimeout,
		prefix:  cmp.Or(cfg.Prefix, setting.DefaultRedisPrefix) + ":{nodes}:",
		timeout: cmp.Or(cfg.Timeout, setting.DefaultRedisTimeout),
	}, nil
}

func (r *Roll) healthKey(name string) string { return r.prefix + "health:" + name }
func (r *Roll) heardKey(name string) string  { return r.prefix + "heard:" + name }
func (r *Roll) namesKey(day time.Time) string {
	return r.prefix + "names:" + day.UTC().Format(time.DateOnly)
}

// Join writes the node's health from now until Close. It may be called once.
func (r *Roll) Join(health func() Health) {
	ctx, stop := context.WithCancel(context.Background())
	r.stop = stop
	r.beating.Go(func() {
		for failing, tick := false, time.Tick(beatInterval); ctx.Err() == nil; {
			err := r.write(ctx, health(), silentLife)
			if err != nil && !failing && ctx.Err() == nil {
				r.log.Warn("the heartbeat cannot be written to Redis, so other nodes will list this one as silent", "error", err)
			}
			failing = err != nil
			select {
			case <-tick:
			case <-ctx.Done():
			}
		}
		last := health()
		last.State, last.Troubles = Stopped, []Trouble{}
		_ = r.write(context.Background(), last, stoppedLife) // or else it is listed as silent
	})
}

// Close tells the other nodes that this one has stopped, if Redis takes that at once.
func (r *Roll) Close() error {
	r.stop()
	closeClient := sync.OnceValue(r.client.Close)
	defer time.AfterFunc(r.farewell, func() { _ = closeClient() }).Stop() // Its error is returned below.
	r.beating.Wait()
	return closeClient()
}

func (r *Roll) write(ctx context.Context, h Health, life time.Duration) error {
	if len(h.Troubles) > maxTroubles {
		h.Troubles, h.TroublesOmitted = h.Troubles[:maxTroubles], len(h.Troubles)-maxTroubles
	}
	text, err := json.Marshal(h)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, r.timeout)
	defer cancel()
	pipe, names := r.client.Pipeline(), r.namesKey(h.SeenAt)
	pipe.Set(ctx, r.heardKey(h.Name), "", silentAfter)
	pipe.Set(ctx, r.healthKey(h.Name), text, life)
	pipe.SAdd(ctx, names, h.Name)
	pipe.PExpire(ctx, names, silentLife)
	_, err = pipe.Exec(ctx)
	return err
}

// Nodes returns those that are up, silent or lately stopped, in the order of their names.
func (r *Roll) Nodes(ctx context.Context) ([]Health, error) {
	ctx, cancel := context.WithTimeout(ctx, r.timeout)
	defer cancel()
	names, err := r.names(ctx)
	if err != nil {
		return nil, err
	}
	pipe := r.client.Pipeline()
	beats, heard := make([]*redis.StringCmd, len(names)), make([]*redis.IntCmd, len(names))
	for i, name := range names {
		beats[i], heard[i] = pipe.Get(ctx, r.healthKey(name)), pipe.Exists(ctx, r.heardKey(name))
	}
	if _, err := pipe.Exec(ctx); err != nil && !errors.Is(err, redis.Nil) {
		return nil, err
	}
	var nodes []Health
	for i, name := range names {
		text, err := beats[i].Bytes()
		if errors.Is(err, redis.Nil) {
			continue // It has been gone for too long.
		} else if err := cmp.Or(err, heard[i].Err()); err != nil {
			return nil, err
		}
		nodes = append(nodes, readBeat(name, text, heard[i].Val() > 0))
	}
	return nodes, nil
}

func (r *Roll) names(ctx context.Context) (names []string, err error) {
	for _, day := range []time.Time{time.Now().Add(-silentLife), time.Now()} {
		some, err := r.client.SRandMemberN(ctx, r.namesKey(day), maxNodes).Result()
		if err != nil {
			return nil, err
		}
		names = append(names, some...)
	}
	slices.Sort(names)
	return slices.Compact(names), nil
}

// readBeat takes a heartbeat that makes no sense for silence.
func readBeat(name string, text []byte, heard bool) Health {
	h := Health{Role: "single"}
	if err := json.Unmarshal(text, &h); err != nil || h.State != Stopped && (h.State != Up || !heard) {
		h.State = Silent
	}
	if h.State != Up {
		h.Ready, h.LiveCalls = false, nil
	}
	h.Name, h.Troubles = name, append([]Trouble{}, h.Troubles...)
	return h
}
