//go:build !linux

package forward

import (
	"errors"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// rescanInterval is the longest that a wait overlooks a new socket or a stop.
const rescanInterval = 5 * time.Millisecond

// A poller waits for sockets to be readable. It uses poll, which every Unix
// has, and which is enough for a demonstration but not for load.
type poller struct {
	mu      sync.Mutex
	watched []unix.PollFd
	stopped bool
}

func newPoller() (*poller, error) { return &poller{}, nil }

func (p *poller) add(s socket) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.watched = append(p.watched, unix.PollFd{Fd: int32(s), Events: unix.POLLIN})
	return nil
}

func (p *poller) remove(s socket) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.watched = slices.DeleteFunc(p.watched, func(w unix.PollFd) bool { return w.Fd == int32(s) })
}

// wait returns the readable sockets, or errStopped. It may return early with none.
func (p *poller) wait(time.Time) ([]socket, error) {
	p.mu.Lock()
	watched, stopped := slices.Clone(p.watched), p.stopped
	p.mu.Unlock()
	if stopped {
		return nil, errStopped
	}
	if _, err := unix.Poll(watched, int(rescanInterval.Milliseconds())); err != nil && !errors.Is(err, unix.EINTR) {
		return nil, os.NewSyscallError("poll", err)
	}
	var ready []socket
	for _, w := range watched {
		if w.Revents&unix.POLLIN != 0 {
			ready = append(ready, socket(w.Fd))
		}
	}
	return ready, nil
}

// close ends any wait.
func (p *poller) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stopped = true
}
