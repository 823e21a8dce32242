package ha

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/xrsbc/xrsbc/internal/setting"
)

const (
	// maxBatch bounds the calls that one exchange writes, and reads of each peer.
	maxBatch = 256
	// entryLife is how long an entry stays in a node's stream. A running
	// call's is replaced every 30 s, so those that get this old are of ended calls.
	entryLife = 5 * time.Minute
	// nodeLife is how long the stream and the heartbeat of a silent node are kept.
	nodeLife = time.Hour
	// movedLife is how long a node may be away and still learn that a call moved.
	// endedLife is how long Redis remembers the end of a call that did not.
	movedLife = 30 * 24 * time.Hour
	endedLife = 10 * time.Minute
)

// A call's owner key holds one of these marks, and then a node's name. A call
// that has neither moved nor ended has no key, and belongs to the node that copied it.
const (
	runningMark = "+"
	endedMark   = "-"
)

// anyNode, as the node from which a call is claimed, stands for whichever runs it.
const anyNode = "*"

// copyScript replaces a call's entry in this node's stream, and returns its ID.
// If the call is another node's, it returns the owner key's value instead.
const copyScript = `
local stream, key = unpack(KEYS)
local me, mark, from, life, movedLife, id, state, old = unpack(ARGV)
local owner = redis.call('GET', key)
local refused = false
if not owner then
  if life ~= '0' then redis.call('SET', key, mark .. me, 'PX', life) end
elseif owner:sub(2) == me then
  redis.call('SET', key, mark .. me, 'KEEPTTL')
elseif owner == '+' .. from or from == '*' and owner:sub(1, 1) == '+' then
  redis.call('SET', key, mark .. me, 'PX', movedLife)
else
  refused = owner
end
local result = refused or redis.call('XADD', stream, '*', 'id', id, 'state', state)
if old ~= '' then redis.call('XDEL', stream, old) end
return result`

// beatScript writes this node's heartbeat. It returns, for each node's last one,
// the node's name, the age in milliseconds by Redis's clock, and the heartbeat.
const beatScript = `
local nodes, stream = unpack(KEYS)
local me, beat, nodeLife, entryLife = unpack(ARGV)
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local all, result = redis.call('HGETALL', nodes), {}
for i = 1, #all, 2 do
  local at, sealed = all[i + 1]:match('^(%d+) (.*)$')
  if at and now - at < tonumber(nodeLife) then
    table.insert(result, all[i])
    table.insert(result, string.format('%d', now - at))
    table.insert(result, sealed)
  else
    redis.call('HDEL', nodes, all[i])
  end
end
if entryLife ~= '0' then redis.call('XTRIM', stream, 'MINID', string.format('%d', now - entryLife)) end
redis.call('PEXPIRE', stream, nodeLife)
redis.call('HSET', nodes, me, string.format('%d ', now) .. beat)
redis.call('PEXPIRE', nodes, nodeLife)
return result`

// exchanger is a connection, and the layout of a group's keys behind it. They
// share a hash tag, which keeps them in one Cluster slot as a script requires.
type exchanger struct {
	client redis.UniversalClient
	sealer
	node, prefix string
	timeout      time.Duration
}

func newExchanger(cfg Config) (*exchanger, error) {
	sealer, err := newSealer(cfg)
	if err != nil {
		return nil, err
	}
	client, err := cfg.Redis.NewClient()
	return &exchanger{
		client: client, sealer: sealer, node: cfg.Node,
		prefix:  fmt.Sprintf("%s:{ha:%s}:", cmp.Or(cfg.Redis.Prefix, setting.DefaultRedisPrefix), cfg.Group),
		timeout: cmp.Or(cfg.Redis.Timeout, setting.DefaultRedisTimeout),
	}, err
}

func (e *exchanger) nodesKey() string             { return e.prefix + "nodes" }
func (e *exchanger) streamKey(node string) string { return e.prefix + "states:" + node }
func (e *exchanger) ownerKey(id string) string    { return e.prefix + "owner:" + id }

// change is what one call has to tell Redis, and then what Redis made of it.
type change struct {
	id    string
	state []byte
	ended bool
	// from is the node from which the call is claimed, if any.
	from string
	// moved asks that the claim be remembered even if the call has no owner key.
	moved bool
	// entry is the ID of the entry that this replaces, and then its own.
	entry string
	// refusal is the owner key's value, if the call is another node's.
	refusal string
}

// write sends changes, and fills in their results.
func (e *exchanger) write(ctx context.Context, changes []change) error {
	pipe := e.client.Pipeline()
	replies := make([]*redis.Cmd, len(changes))
	for i, c := range changes {
		mark, life := runningMark, time.Duration(0)
		if c.ended {
			mark, life = endedMark, endedLife
		}
		if c.moved {
			life = movedLife
		}
		replies[i] = pipe.Eval(ctx, copyScript, []string{e.streamKey(e.node), e.ownerKey(c.id)},
			e.node, mark, c.from, life.Milliseconds(), movedLife.Milliseconds(), c.id, e.seal(e.node, c.id, c.state), c.entry)
	}
	if _, err := pipe.Exec(ctx); err != nil {
		return err
	}
	for i, reply := range replies {
		result, err := reply.Text()
		switch {
		case err != nil:
			return err
		case strings.HasPrefix(result, runningMark), strings.HasPrefix(result, endedMark):
			changes[i].refusal = result
		default:
			changes[i].entry = result
		}
	}
	return nil
}

// heartbeat is what a node says of itself.
type heartbeat struct {
	Role role `json:"role"`
	// Process tells apart two nodes that have been given one name.
	Process string    `json:"process"`
	At      time.Time `json:"at"`

	// age is by Redis's clock. A heartbeat under another secret has nothing else.
	age time.Duration
	// trim asks that the old entries of the node's stream be removed.
	trim bool
}

// beat writes this node's heartbeat, and returns each node's from before that.
func (e *exchanger) beat(ctx context.Context, own heartbeat) (map[string]heartbeat, error) {
	text, err := json.Marshal(own)
	if err != nil {
		return nil, err
	}
	var trim time.Duration
	if own.trim {
		trim = entryLife
	}
	reply, err := e.client.Eval(ctx, beatScript, []string{e.nodesKey(), e.streamKey(e.node)},
		e.node, e.seal(e.node, "", text), nodeLife.Milliseconds(), trim.Milliseconds()).StringSlice()
	heard := map[string]heartbeat{}
	for ; len(reply) >= 3; reply = reply[3:] {
		var h heartbeat
		if plain, err := e.open(reply[0], "", reply[2]); err == nil {
			_ = json.Unmarshal(plain, &h) // It is authentic, and at worst has no role.
		}
		ms, _ := strconv.ParseInt(reply[1], 10, 64) // The script wrote a number.
		h.age = time.Duration(ms) * time.Millisecond
		heard[reply[0]] = h
	}
	return heard, err
}

// entry is a call as another node copied it.
type entry struct {
	id string
	// state is empty for a call that has ended.
	state []byte
	// owner is the owner key's value, if there is one.
	owner string
}

// read returns the entries of a node's stream after a cursor, and the next cursor.
// It passes over those that are not authentic, and counts them.
func (e *exchanger) read(ctx context.Context, node, cursor string) (entries []entry, next string, forged int, err error) {
	messages, err := e.client.XRangeN(ctx, e.streamKey(node), "("+cmp.Or(cursor, "0"), "+", maxBatch).Result()
	var keys []string
	for _, m := range messages {
		cursor = m.ID
		id, _ := m.Values["id"].(string)
		sealed, _ := m.Values["state"].(string)
		if state, err := e.open(node, id, sealed); err == nil && id != "" {
			entries, keys = append(entries, entry{id: id, state: state}), append(keys, e.ownerKey(id))
		}
	}
	if len(keys) > 0 {
		var owners []any
		owners, err = e.client.MGet(ctx, keys...).Result()
		for i, owner := range owners {
			entries[i].owner, _ = owner.(string)
		}
	}
	return entries, cursor, len(messages) - len(entries), err
}
