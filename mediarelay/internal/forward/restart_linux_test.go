package forward

import (
	"bytes"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
)

func TestRestart(t *testing.T) {
	n := namespaces(t)
	s := setup{network: n, kernel: true, config: Config{PinFolder: filepath.Join(mountBPF(t), "node")}}
	s.run(t, "4-4", []func(*bed){takesOverWithoutLoss, closedPortsStaySilent, leaseEnds, nodesKeepApart, userspaceTakesOver})
	s.network = n.on(subnets6, subnets6)
	s.run(t, "6-6", []func(*bed){closedPortsStaySilent})
}

// resume gives a call to another forwarder, as a restored session does.
func (c *call) resume(b *bed) *call {
	next := &call{bed: b, rtp: c.rtp, rtcp: c.rtcp, sequence: c.sequence}
	var err error
	next.Link, err = b.openAs(Spec{Local: [2]netip.AddrPort{c.rtp[caller].relay, c.rtp[callee].relay}}, next)
	b.must(err)
	for _, side := range packet.Sides {
		next.Configure(side, c.peer(side))
		next.Recall(side, c.Learned(side))
	}
	return next
}

// reachesStack reports whether a datagram for the endpoint's port gets past the program.
func (c *call) reachesStack(from *endpoint, datagram []byte) bool {
	conn := c.listen(c.relay, from.relay)
	defer conn.Close()
	from.send(datagram)
	c.must(conn.SetReadDeadline(time.Now().Add(50 * time.Millisecond)))
	_, err := conn.Read(make([]byte, 1))
	return err == nil
}

func (b *bed) wantNothingLeft() {
	equal(b, "interfaces", b.attached(), "")
	_, err := os.Stat(b.config.PinFolder)
	equal(b, "the folder is gone", errors.Is(err, os.ErrNotExist), true)
}

func takesOverWithoutLoss(b *bed) {
	c, abandoned := b.latched(), b.latched()
	// One packet is always on its way, and each must arrive for the next to go.
	stop, stopped := make(chan struct{}), make(chan error)
	go func() {
		from, to, buffer := c.rtp[caller], c.rtp[callee], make([]byte, 200)
		var err error
		for sequence := uint16(0); err == nil; sequence++ {
			select {
			case <-stop:
				stopped <- nil
				return
			case <-time.After(200 * time.Microsecond):
			}
			_, _ = from.conn.WriteToUDPAddrPort(sized(sequence, 160), from.relay)
			_ = to.conn.SetReadDeadline(time.Now().Add(patience))
			_, err = to.conn.Read(buffer)
		}
		<-stop
		stopped <- err
	}()

	// The second process dies before it has finished restoring.
	now := c
	for range 2 {
		b.must(now.bed.forwarder.Suspend())
		abandoned.converse(abandoned.rtp[caller], abandoned.rtp[callee])
		now = now.resume(b.start(b))
		b.eventually("the new process to observe", func() bool { return len(now.take()) > 0 })
	}
	equal(b, "interfaces", b.attached(), "eth0 eth0 eth0 eth1 eth1 eth1 ")
	now.bed.forwarder.Restored()
	equal(b, "interfaces", b.attached(), "eth0 eth1 ")
	b.eventually("the unclaimed flow to end", func() bool { return abandoned.reachesStack(abandoned.rtp[caller], abandoned.next()) })
	now.take()
	b.eventually("packets to go on", func() bool { return len(now.take()) > 0 })
	close(stop)
	b.must(<-stopped)
	equal(b, "packets by the sockets", now.metric("packets_total", "userspace"), 0)

	b.must(now.bed.forwarder.Close())
	b.wantNothingLeft()
}

func closedPortsStaySilent(b *bed) {
	c := b.latched()
	b.must(b.forwarder.Suspend())
	// A connected socket hears of Port Unreachable.
	refused := func(to netip.AddrPort, wait time.Duration) bool {
		var conn *net.UDPConn
		var err error
		inside(b.far[caller], func() { conn, err = net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(to)) })
		b.must(err)
		defer conn.Close()
		_, err = conn.Write(receiverReport)
		b.must(errors.Join(err, conn.SetReadDeadline(time.Now().Add(wait))))
		_, err = conn.Read(make([]byte, 1))
		return errors.Is(err, syscall.ECONNREFUSED)
	}
	for _, ch := range []channel{rtpChannel, rtcpChannel} {
		equal(b, "a call's port is refused", refused(c.relayPort(caller, ch), 50*time.Millisecond), false)
	}
	equal(b, "another port is refused", refused(netip.AddrPortFrom(b.host(caller, relayHost), maxTestPort+1), patience), true)
	b.must(b.start(b).forwarder.Close())
	b.wantNothingLeft()
}

func leaseEnds(b *bed) {
	b.must(b.forwarder.Close())
	s := b.setup
	s.config.Lease = 300 * time.Millisecond
	c := s.start(b).latched()
	renewed := time.Now().Add(2 * s.config.Lease)
	b.eventually("the kernel to forward past the first lease", func() bool {
		return time.Now().After(renewed) && c.inKernel(func() { c.carry(c.rtp[caller], c.rtp[callee], c.next()) }) == 1
	})
	b.must(c.bed.forwarder.Suspend())
	b.eventually("the lease to end", func() bool { return c.reachesStack(c.rtp[caller], c.next()) })
	b.must(b.start(b).forwarder.Close())
}

func nodesKeepApart(b *bed) {
	c := b.latched()
	b.must(b.forwarder.Suspend())
	s := b.setup
	s.config.PinFolder += "2"
	other := s.startWithPorts(b, maxTestPort+1, maxTestPort+100)
	other.forwarder.Restored()
	other.latched()
	b.must(other.forwarder.Close())
	c.converse(c.rtp[caller], c.rtp[callee])
	b.must(b.start(b).forwarder.Close())
}

func userspaceTakesOver(b *bed) {
	c := b.latched()
	b.must(b.forwarder.Suspend())
	s := b.setup
	s.kernel = false
	c = c.resume(s.start(b))
	c.bed.forwarder.Restored()
	b.wantNothingLeft()
	c.converse(c.rtp[caller], c.rtp[callee])
	equal(b, "observations", len(c.take()), 4)
}

func TestKernelRunsUnpinnedWithoutABPFFileSystem(t *testing.T) {
	var log bytes.Buffer
	config := Config{PinFolder: filepath.Join(t.TempDir(), "node"), Logger: slog.New(slog.NewTextHandler(&log, nil))}
	b := setup{network: namespaces(t), kernel: true, config: config}.start(t)
	b.forwarder.Restored()
	c := b.latched()
	equal(t, "packets by the kernel", c.inKernel(func() { c.converse(c.rtp[caller], c.rtp[callee]) }), 4)
	b.must(b.forwarder.Suspend())
	b.wantNothingLeft()
	if text := log.String(); strings.Count(text, "\n") != 1 || !strings.Contains(text, "no BPF file system") {
		t.Errorf("logged %q", text)
	}
}
