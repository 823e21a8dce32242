package ha

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/store"
	"github.com/xrsbc/xrsbc/store/record"
)

var state = []byte("the key is hunter2")

func TestTheStandbyGoesOnWithTheCallsOfALostHost(t *testing.T) {
	t.Parallel()
	a, b, _ := newPair(t)
	var ids []string
	for i := range 3 * maxBatch {
		ids = append(ids, fmt.Sprintf("%04d", i))
		a.run(ids[i], state)
	}
	b.awaitCopies(len(ids))
	a.Keep("0000", nil)
	b.awaitCopies(len(ids) - 1)
	a.die()
	b.addressed.Store(true)
	b.awaitRunning(ids[1:]...)

	a.comeBack()
	a.awaitCopies(len(ids) - 1)
	var want []string
	for _, id := range ids[1:] {
		b.hangUp(id, record.MediaTimeout)
		want = append(want, id+" media_timeout")
	}
	b.checkStored(want...)
	a.checkStored()
	a.awaitCopies(0)
}

func TestAPlannedSwitchHandsOverEveryCallAndBack(t *testing.T) {
	t.Parallel()
	a, b, _ := newPair(t)
	var ids []string
	for round := range 4 {
		ids = append(ids, fmt.Sprint(round))
		a.run(ids[round], state) // perhaps not yet copied
		a.addressed.Store(false)
		b.addressed.Store(true)
		b.awaitRunning(ids...)
		a.checkStored()
		a.awaitCopies(len(ids))
		a, b = b, a
	}
}

func TestANodeHandsOverBeforeItFreesItsPorts(t *testing.T) {
	t.Parallel()
	a, b, _ := newPair(t)
	freeing := make(chan struct{})
	defer close(freeing)
	a.locked(func() { a.freeing = freeing })
	a.run("1", state)
	a.addressed.Store(false)
	testenv.Eventually(t, "b to hear that a stands by", func() bool {
		b.Member.mu.Lock()
		defer b.Member.mu.Unlock()
		return b.peers["a"].role == standby && len(b.copies) == 1
	})
}

func TestATakeoverNeedsNoRedis(t *testing.T) {
	t.Parallel()
	a, b, server := newPair(t)
	a.run("1", state)
	b.awaitCopies(1)
	server.Stop()
	a.awaitCause("Redis")
	a.run("2", state)
	a.hangUp("2", record.MediaTimeout) // No other node can know of it, so its record does not wait.
	a.await("to store it", func() bool { return len(a.stored) == 1 })
	a.die()
	b.addressed.Store(true)
	b.awaitRunning("1")
	b.hangUp("1", record.Bye)
	b.checkStored("1 bye")

	server.Start()
	b.awaitCause("no other node")
	a.comeBack()
	a.checkStored("2 media_timeout")
	b.awaitCause("")
}

func TestANodeThatWasCutOffLetsItsCallsGo(t *testing.T) {
	t.Parallel()
	a, b, _ := newPair(t)
	a.run("1", state)
	a.run("2", state)
	b.awaitCopies(2)
	a.cable.setCut(true)
	b.addressed.Store(true)
	b.awaitRunning("1", "2")
	a.awaitCopies(0)
	a.awaitCause("Redis")
	a.hangUp("1", record.MediaTimeout)
	a.run("3", state)
	if waiting := a.Status().RecordsWaiting; waiting != 1 {
		t.Errorf("%d records wait, want 1", waiting)
	}

	a.cable.setCut(false)
	a.awaitRunning("3")
	a.awaitCause(`"b" has the addresses too`)
	b.addressed.Store(false) // so a, which never lost them, must take the calls back
	a.awaitRunning("1", "2", "3")
	for _, id := range []string{"1", "2", "3"} {
		a.hangUp(id, record.Bye)
	}
	a.checkStored("1 bye", "2 bye", "3 bye")
	b.checkStored()
}

func TestANodeThatWasCutOffCannotRefuseARingingCallThatHasMoved(t *testing.T) {
	t.Parallel()
	a, b, _ := newPair(t)
	a.run("1", state)
	b.awaitCopies(1)
	a.cable.setCut(true)
	b.addressed.Store(true)
	b.awaitRunning("1")
	a.locked(func() { clear(a.running) })
	a.End(&record.Call{ID: "1", End: record.End{Reason: record.Rejected, By: new(record.SBC)}})
	a.addressed.Store(false)
	a.cable.setCut(false)
	a.checkStored()
	b.hangUp("1", record.Bye)
	b.checkStored("1 bye")
}

func TestAnEndThatAPeerSignalledStandsAgainstATimeout(t *testing.T) {
	t.Parallel()
	a, b, _ := newPair(t)
	a.run("1", state)
	b.awaitCopies(1)
	a.cable.setCut(true)
	a.awaitCause("Redis")
	a.hangUp("1", record.Bye)
	a.addressed.Store(false)
	b.addressed.Store(true)
	b.awaitRunning("1")
	a.cable.setCut(false)
	b.checkStored() // It forgets the call before that times out.
	b.hangUp("1", record.MediaTimeout)
	b.checkStored()
	a.checkStored("1 bye")
}

func TestAWaitingRecordOutlivesItsProcess(t *testing.T) {
	t.Parallel()
	a, b, _ := newPair(t)
	a.run("1", state)
	b.awaitCopies(1)
	a.cable.setCut(true)
	a.hangUp("1", record.MediaTimeout)
	a.die()
	a.comeBack()
	a.checkStored("1 media_timeout")
	b.awaitCopies(0)
}

func TestTheRecordsOfANodeThatDiesArePublishedOnce(t *testing.T) {
	t.Parallel()
	a, b, server := newPair(t)
	published, unpublished := record.NewID(time.Now()), record.NewID(time.Now())
	records, err := store.Open(store.Config{Dir: t.TempDir(), Redis: store.RedisConfig{URL: server.URL()}})
	if err != nil {
		t.Fatal(err)
	}
	records.Save(&record.Call{Schema: record.Schema, ID: published, EndedAt: time.Now()})
	if err := records.Close(t.Context()); err != nil {
		t.Fatal(err)
	}
	a.run(published, state)
	a.run(unpublished, state)
	b.awaitCopies(2)
	a.hangUp(published, record.Bye)
	a.hangUp(unpublished, record.Bye)
	a.stop() // which leaves both in Redis
	b.checkStored(unpublished + " bye")
	testenv.Eventually(t, "both to be dealt with", func() bool {
		b.Member.mu.Lock()
		defer b.Member.mu.Unlock()
		return len(b.copies) == 0
	})
	b.checkStored(unpublished + " bye")
}

func TestTimesMoveToTheNewNodesClock(t *testing.T) {
	t.Parallel()
	for _, ahead := range []time.Duration{-3 * time.Hour, 3 * time.Hour} {
		server := testenv.StartRedis(t)
		a, b := newNode(t, server, "a", true), newNode(t, server, "b", false)
		b.ahead = ahead
		at := time.Now()
		describe := func(o *saved.Object) { o.Has(saved.Fields{{"at", &at}}) }
		want := at.Add(ahead)
		a.start().run("1", saved.Marshal(describe))
		b.start().awaitCopies(1)
		a.die()
		b.addressed.Store(true)
		b.awaitRunning("1")
		if err := saved.Unmarshal(b.running["1"], describe); err != nil || at.Sub(want).Abs() > time.Minute {
			t.Errorf("with a clock %v ahead the time is %v (%v), want %v", ahead, at, err, want)
		}
	}
}

func TestRedisSeesNoState(t *testing.T) {
	t.Parallel()
	a, b, server := newPair(t)
	for range 3 {
		a.run("1", state)
		a.catchUp(time.Minute)
	}
	b.awaitCopies(1)
	client := connect(t, server)
	entries := client.XRange(t.Context(), "xrsbc:{ha:pair}:states:a", "-", "+").Val()
	if len(entries) != 1 || strings.Contains(fmt.Sprint(entries), "hunter2") {
		t.Fatalf("want one entry, encrypted: %v", entries)
	}
	// One call's state does not pass for another's.
	client.XAdd(t.Context(), &redis.XAddArgs{Stream: "xrsbc:{ha:pair}:states:a", Values: []any{"id", "2", "state", entries[0].Values["state"]}})
	a.run("3", state)
	b.awaitCopies(2)
	a.addressed.Store(false)
	b.addressed.Store(true)
	b.awaitRunning("1", "3")
}

func TestTheManualsPermissionsAreEnough(t *testing.T) {
	t.Parallel()
	const usual = "--user default on nopass ~xrsbc:* +ping +eval +set +sadd +pexpire +xadd +exists +get +srandmember +xrange +xrevrange"
	newNode(t, testenv.StartRedis(t, strings.Fields(usual)...), "a", true).start().awaitCause("Redis")

	server := testenv.StartRedis(t, strings.Fields(usual+" +mget +time +hset +hgetall +hdel +xdel +xtrim")...)
	a, b := newNode(t, server, "a", true).start(), newNode(t, server, "b", false).start()
	a.run("1", state)
	b.awaitCopies(1)
	a.hangUp("1", record.MediaTimeout)
	a.checkStored("1 media_timeout")
}

func TestTheStatusNamesWhatIsWrong(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	a, b := newNode(t, server, "a", false).start(), newNode(t, server, "b", false)
	a.awaitCause("no other node")
	b.config.Secret = "sixteen-other-letters"
	b.start()
	a.awaitCause(`"b" has another ha.secret`)
	b.stop()
	b.config.Secret = a.config.Secret
	b.start()
	a.awaitCause("no node of the group has the addresses")
	a.locked(func() { a.startErr = errors.New("port 5060 is taken") })
	a.addressed.Store(true)
	a.awaitStatus("to be stuck", func(s Status) bool { return s.Stuck && strings.Contains(*s.Cause, "port 5060 is taken") })
	a.locked(func() { a.startErr = nil })
	a.awaitCause("")
	newNode(t, server, "a", false).start()
	a.awaitCause("this one's name")
}

// connect returns a client of the test's own.
func connect(t *testing.T, server *testenv.Redis) *redis.Client {
	client := redis.NewClient(&redis.Options{Addr: server.Addr})
	t.Cleanup(func() { client.Close() })
	return client
}

func TestARedisThatIsOutOfMemoryProtectsNothing(t *testing.T) {
	t.Parallel()
	a, b, server := newPair(t)
	client := connect(t, server)
	client.ConfigSet(t.Context(), "maxmemory", "1")
	a.run("tried", state)
	a.awaitCause("OOM")
	for i := range 4 {
		a.run("later", state)
		began := time.Now()
		a.Member.await(func() bool { return a.answered.After(began) })
		if a.Status().Protected {
			t.Fatal("a heartbeat made the calls count as protected")
		}
		a.Member.await(func() bool { return a.failed.After(a.answered) })
		a.hangUp("later", record.MediaTimeout)
		a.await("to store a record that need not wait", func() bool { return len(a.stored) == i+1 })
	}
	a.run("last", state)
	client.ConfigSet(t.Context(), "maxmemory", "0")
	b.awaitCopies(2)
	a.awaitCause("")
}

// Otherwise the active node would resume them once their owner keys had expired.
func TestAStandbyRemovesTheOldEntriesOfCallsThatItHandedOver(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	client, stream := connect(t, server), "xrsbc:{ha:pair}:states:b"
	anHourAgo := fmt.Sprint(time.Now().Add(-time.Hour).UnixMilli(), "-0")
	if err := client.XAdd(t.Context(), &redis.XAddArgs{Stream: stream, ID: anHourAgo, Values: []any{"id", "1"}}).Err(); err != nil {
		t.Fatal(err)
	}
	newNode(t, server, "b", false).start()
	testenv.Eventually(t, "the entry to go", func() bool { return client.XLen(t.Context(), stream).Val() == 0 })
}

func TestTheStandbyMayBeReplacedAnyNumberOfTimes(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	a, client := newNode(t, server, "a", true).start(), connect(t, server)
	for i := range maxPeers + 1 {
		b := newNode(t, server, fmt.Sprint("b", i), false).start()
		a.awaitCause("")
		b.stop()
		client.HDel(t.Context(), "xrsbc:{ha:pair}:nodes", b.config.Node) // as an hour would
		a.awaitCause("no other node")
	}
}

func TestMissingAddresses(t *testing.T) {
	present, absent := netip.MustParseAddr("127.0.0.1"), netip.MustParseAddr("198.51.100.10")
	if got, err := missingAddresses([]netip.Addr{present, absent}); err != nil || !slices.Equal(got, []netip.Addr{absent}) {
		t.Errorf("got %v (%v), want %v", got, err, absent)
	}
}
