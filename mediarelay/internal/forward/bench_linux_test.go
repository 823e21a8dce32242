package forward

import (
	"net"
	"net/netip"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// BenchmarkRelay reports the process's CPU time for each packet. That includes
// the sender's, and the kernel's work on veth; "direct" shows how much that is.
func BenchmarkRelay(b *testing.B) {
	n := namespaces(b)
	for _, path := range []string{"direct", "kernel", "userspace"} {
		b.Run(path, func(b *testing.B) {
			c, h := setup{n, path == "kernel", Config{Unlimited: true}}.start(b).tallied()
			sender := *c.rtp[caller]
			if path == "direct" {
				sender.relay = c.listen(n.relay, netip.AddrPortFrom(sender.relay.Addr(), 0)).LocalAddr().(*net.UDPAddr).AddrPort()
			}
			const burst = 100 // fits a receive buffer
			media, sent, start := c.next(), 0, cpuTime()
			b.ReportAllocs()
			for b.Loop() {
				sent++
				media[2], media[3] = byte(sent>>8), byte(sent)
				_, _ = sender.conn.WriteToUDPAddrPort(media, sender.relay)
				if sent%burst == 0 {
					c.Flush()
				}
			}
			c.Flush()
			b.ReportMetric(float64(cpuTime()-start)/float64(sent), "cpu-ns/op")
			b.ReportMetric(float64(h.rtp.Load())/float64(sent), "observed/op")
		})
	}
}

func cpuTime() time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &t)
	return time.Duration(t.Nano())
}
