package forward

import (
	"errors"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxQuietTurns is how many turns in a row may pass unknown to Go's runtime.
const maxQuietTurns = 64

// A poller waits for sockets to be readable. It sleeps in the runtime's own
// poller: a thread that blocked in epoll_wait would have its processor taken and
// handed back at each waking, which costs several times what a packet does.
type poller struct {
	epoll int
	file  *os.File
	conn  syscall.RawConn
	// collectFunc is collect, bound once so that a wait allocates nothing.
	collectFunc func(uintptr) bool
	deadline    time.Time

	// turns counts the times in a row that some socket was ready.
	turns  int
	errno  syscall.Errno
	events [maxTurn]unix.EpollEvent
	ready  []socket
}

func newPoller() (*poller, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	err = unix.SetNonblock(epoll, true) // which has NewFile give it to the runtime's poller
	p := &poller{epoll: epoll, file: os.NewFile(uintptr(epoll), "epoll"), ready: make([]socket, 0, maxTurn)}
	var connErr error
	p.conn, connErr = p.file.SyscallConn()
	// Only a file that the runtime has taken can have a deadline.
	if err := errors.Join(err, connErr, p.file.SetReadDeadline(p.deadline)); err != nil {
		p.close()
		return nil, err
	}
	p.collectFunc = p.collect
	return p, nil
}

func (p *poller) add(s socket) error {
	event := unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(s)}
	return os.NewSyscallError("epoll_ctl", unix.EpollCtl(p.epoll, unix.EPOLL_CTL_ADD, int(s), &event))
}

// remove has nothing to do, as the socket is about to be closed, and epoll then forgets it.
func (*poller) remove(socket) {}

// wait returns the readable sockets, none once the deadline has passed, or
// errStopped. The zero deadline is none.
func (p *poller) wait(deadline time.Time) ([]socket, error) {
	if !deadline.Equal(p.deadline) {
		p.deadline = deadline
		_ = p.file.SetReadDeadline(deadline) // It fails once closed, and so does Read.
	}
	switch err := p.conn.Read(p.collectFunc); {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, nil
	case err != nil:
		return nil, errStopped
	case p.errno != 0 && p.errno != unix.EINTR:
		return nil, os.NewSyscallError("epoll_wait", p.errno)
	}
	return p.ready, nil
}

// collect takes the sockets that are ready now, and reports whether the wait is over.
// If they are too many for a turn, epoll gives them in rotation.
func (p *poller) collect(epoll uintptr) bool {
	var n uintptr
	if p.turns++; p.turns%maxQuietTurns == 0 {
		// This rouses the runtime's monitor, which shares out a processor that never rests.
		n, _, p.errno = unix.Syscall6(unix.SYS_EPOLL_PWAIT, epoll, uintptr(unsafe.Pointer(&p.events)), maxTurn, 0, 0, 0)
	} else {
		n, _, p.errno = unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, epoll, uintptr(unsafe.Pointer(&p.events)), maxTurn, 0, 0, 0)
	}
	p.ready = p.ready[:0]
	if n == 0 {
		p.turns = 0
		return false
	}
	for _, event := range p.events[:max(int(n), 0)] {
		p.ready = append(p.ready, socket(event.Fd))
	}
	return true
}

// close ends any wait.
func (p *poller) close() { _ = p.file.Close() }
