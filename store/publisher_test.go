package store

import (
	"bytes"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

const streamKey = "xrsbc:{0}:calls"

func TestRedisDownAtStartThenRestarted(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	server.Stop()
	s, logs := open(t, Config{Redis: RedisConfig{URL: server.URL()}})
	want := save(s, 0, 5)
	awaitCount(t, s.metrics.saved, 5)
	eventually(t, "the log line", func() bool { return logs.has("publishing records to Redis failed") })
	if backlog := s.db.backlog.Load(); backlog != 5 {
		t.Errorf("backlog = %d, want 5", backlog)
	}
	server.Start()
	awaitCount(t, s.metrics.published, 5)

	server.Stop()
	want = append(want, save(s, 5, 10)...)
	server.Start()
	awaitCount(t, s.metrics.published, 10)
	wantStream(t, connectTo(t, server), want)
	if backlog := s.db.backlog.Load(); backlog != 0 {
		t.Errorf("backlog = %d, want 0", backlog)
	}
}

func TestBacklogOutlivesTheProcess(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	cfg := Config{Dir: t.TempDir(), Redis: RedisConfig{URL: server.URL()}}
	server.Stop()
	s, logs := open(t, cfg)
	want := save(s, 0, maxBatch+1)
	mustClose(t, s)
	if !logs.has("records=257") {
		t.Error("Close did not say how many records wait")
	}

	server.Start()
	s, _ = open(t, cfg)
	awaitCount(t, s.metrics.published, len(want))
	wantStream(t, connectTo(t, server), want)
}

func TestHungRedisDelaysNoCommit(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	client := connectTo(t, server)
	if err := client.Do(t.Context(), "CLIENT", "PAUSE", 600_000, "WRITE").Err(); err != nil {
		t.Skip("needs Redis 6.2:", err)
	}
	s, _ := open(t, Config{Redis: RedisConfig{URL: server.URL()}})
	want := save(s, 0, 3)
	awaitCount(t, s.metrics.saved, 3)
	if published := count(s.metrics.published); published != 0 {
		t.Fatalf("a paused Redis took %d records", published)
	}
	if err := client.ClientUnpause(t.Context()).Err(); err != nil {
		t.Fatal(err)
	}
	awaitCount(t, s.metrics.published, 3)
	wantStream(t, client, want)
}

// replyLoser is a TCP proxy that lets a publish through and hangs up on its reply.
type replyLoser struct {
	toLose atomic.Int32
}

func (p *replyLoser) listen(t *testing.T, target string) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var running sync.WaitGroup
	t.Cleanup(func() { listener.Close(); running.Wait() })
	running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() { p.relay(client, target) })
		}
	})
	return listener.Addr().String()
}

func (p *replyLoser) relay(client net.Conn, target string) {
	defer client.Close()
	server, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	var sent bytes.Buffer
	var publishing atomic.Bool
	go func() {
		defer server.Close()
		_, _ = io.Copy(writerFunc(func(b []byte) (int, error) {
			sent.Write(b)
			publishing.Store(bytes.Contains(sent.Bytes(), []byte("XADD")))
			return server.Write(b)
		}), client)
	}()
	_, _ = io.Copy(writerFunc(func(b []byte) (int, error) {
		if publishing.Load() && p.toLose.Add(-1) >= 0 {
			return 0, io.ErrClosedPipe
		}
		return client.Write(b)
	}), server)
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(b []byte) (int, error) { return f(b) }

func TestLostReplyMakesNoDuplicate(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	var proxy replyLoser
	proxy.toLose.Store(2)
	s, _ := open(t, Config{Redis: RedisConfig{URL: "redis://" + proxy.listen(t, server.Addr)}})
	want := save(s, 0, 3)
	awaitCount(t, s.metrics.published, 3)
	if failures := count(s.metrics.errors.WithLabelValues(failedPublish)); failures != 2 {
		t.Errorf("%d attempts failed, want the 2 whose replies were lost", failures)
	}
	wantStream(t, connectTo(t, server), want)
}

// Redis does not undo a script that fails, so no step may leave a record
// marked but missing, or present and unmarked.
func TestRefusalsNeitherLoseNorRepeat(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct{ fault, cure []any }{
		"out of memory": {[]any{"CONFIG", "SET", "maxmemory", "1"}, []any{"CONFIG", "SET", "maxmemory", "0"}},
		"stream taken":  {[]any{"SET", streamKey, "x"}, []any{"DEL", streamKey}},
		"SET forbidden": {[]any{"ACL", "SETUSER", "default", "-set"}, []any{"ACL", "SETUSER", "default", "+set"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := testenv.StartRedis(t)
			client := connectTo(t, server)
			if err := client.Do(t.Context(), tc.fault...).Err(); err != nil {
				t.Fatal(err)
			}
			s, _ := open(t, Config{Redis: RedisConfig{URL: server.URL()}})
			want := save(s, 0, 2)
			awaitCount(t, s.metrics.errors.WithLabelValues(failedPublish), 2)
			if err := client.Do(t.Context(), tc.cure...).Err(); err != nil {
				t.Fatal(err)
			}
			awaitCount(t, s.metrics.published, 2)
			wantStream(t, client, want)
		})
	}
}

func TestRefusedRecordHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	client := connectTo(t, server)
	if err := client.Set(t.Context(), "xrsbc:{0}:callid:call-0@example.net", "not a set", 0).Err(); err != nil {
		t.Fatal(err)
	}
	s, _ := open(t, Config{Redis: RedisConfig{URL: server.URL()}})
	ids := save(s, 0, 3)
	awaitCount(t, s.metrics.published, 2)
	wantStream(t, client, ids[1:])
}
