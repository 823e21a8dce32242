package forward

import (
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// maxEvents is the most sockets served in one turn. epoll takes the rest in rotation.
const maxEvents = 256

// A poller waits for sockets to be readable.
type poller struct {
	epoll, stopEvent int
	events           [maxEvents]unix.EpollEvent
	ready            [maxEvents]socket
}

func newPoller() (*poller, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	p := &poller{epoll: epoll}
	if p.stopEvent, err = unix.Eventfd(0, unix.EFD_CLOEXEC); err != nil {
		_ = unix.Close(epoll)
		return nil, err
	}
	if err := p.add(socket(p.stopEvent)); err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

func (p *poller) add(s socket) error {
	event := unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(s)}
	return os.NewSyscallError("epoll_ctl", unix.EpollCtl(p.epoll, unix.EPOLL_CTL_ADD, int(s), &event))
}

func (p *poller) remove(s socket) { _ = unix.EpollCtl(p.epoll, unix.EPOLL_CTL_DEL, int(s), nil) }

// wait returns the readable sockets, or errStopped. A negative timeout is none.
func (p *poller) wait(timeout time.Duration) ([]socket, error) {
	n, err := unix.EpollWait(p.epoll, p.events[:], int(timeout.Milliseconds()))
	if errors.Is(err, unix.EINTR) {
		return nil, nil
	} else if err != nil {
		return nil, os.NewSyscallError("epoll_wait", err)
	}
	for i, event := range p.events[:n] {
		if int(event.Fd) == p.stopEvent {
			return nil, errStopped
		}
		p.ready[i] = socket(event.Fd)
	}
	return p.ready[:n], nil
}

func (p *poller) stop() { _, _ = unix.Write(p.stopEvent, []byte{1, 0, 0, 0, 0, 0, 0, 0}) }

func (p *poller) close() {
	_ = unix.Close(p.stopEvent)
	_ = unix.Close(p.epoll)
}
