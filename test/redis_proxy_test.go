//go:build linux

package test

import (
	"bytes"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
)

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
