package web

import (
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"testing"
	"time"
)

func TestOtherConnectionsDoNotHoldUpReadiness(t *testing.T) {
	for name, sent := range map[string]string{
		"silent":         "",
		"kept alive":     "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n",
		"half a request": "GET /healthz HTTP/1.1\r\nHo",
		"half a body":    "GET /healthz HTTP/1.1\r\nHost: localhost\r\nContent-Length: 10\r\n\r\nhalf",
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, setup{})
			conns := make([]net.Conn, maxConnections)
			for i := range conns {
				conn, err := net.Dial("tcp", r.Addr().String())
				check(t, err)
				defer conn.Close()
				_, err = io.WriteString(conn, sent)
				check(t, err)
				conns[i] = conn
			}
			r.expect("GET /readyz", http.StatusOK, "ready")

			// Had it waited for a timeout, all the others would have gone too.
			closed := make(chan bool)
			for _, conn := range conns {
				go func() {
					_ = conn.SetReadDeadline(time.Now().Add(200 * time.Millisecond)) // It fails only once closed.
					_, err := io.Copy(io.Discard, conn)
					closed <- !errors.Is(err, os.ErrDeadlineExceeded)
				}()
			}
			gone := 0
			for range conns {
				if <-closed {
					gone++
				}
			}
			equal(t, "connections closed", gone, 1)
		})
	}
}

func TestIdleConnectionsGiveWayFirst(t *testing.T) {
	earlier, later := time.Unix(1, 0), time.Unix(2, 0)
	inOrder := []activity{{false, earlier}, {false, later}, {true, earlier}, {true, later}}
	for i, a := range inOrder {
		for j, b := range inOrder {
			equal(t, "giving way", a.givesWayTo(b), i < j)
		}
	}
}
