//go:build linux

package test

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/store/record"
)

// kernelStation prepares an SBC between two namespaces, with a BPF file system of its own.
func kernelStation(t *testing.T) (s *station, bpffs string) {
	t.Helper()
	middle := isolated(t)
	callerHost, calleeHost := attach(t, middle, 1), attach(t, middle, 2)
	bpffs = t.TempDir()
	if err := syscall.Mount("bpf", bpffs, "bpf", 0, ""); err != nil {
		testenv.Missing(t, "a BPF file system: "+err.Error())
	}
	t.Cleanup(func() { must(t, syscall.Unmount(bpffs, syscall.MNT_DETACH)) })
	facing := func(h host) host { return host{middle.namespace, h.addr.Prev()} }
	s = stationOn(t, callerHost, calleeHost, facing(callerHost), facing(calleeHost))
	return s.edit("forwarder: userspace", "forwarder: kernel, bpffs: "+bpffs), bpffs
}

// callThroughKernel returns a call of which the kernel forwards both directions.
func (s *station) callThroughKernel() *conversation {
	const packets, series = 5, `xrsbc_media_packets_total{path="kernel"}`
	c := s.call()
	s.await(func() error {
		before := s.metric(series)
		must(s.t, c.talk(deadline(s.t), packets))
		if got := s.metric(series) - before; got < 2*packets {
			return fmt.Errorf("the kernel forwarded %v of %d packets", got, 2*packets)
		}
		return nil
	})
	return c
}

// attached counts the programs at the ingress of the SBC's two interfaces.
func (s *station) attached() (programs int) {
	s.t.Helper()
	s.host.do(func() {
		for _, name := range []string{"eth1", "eth2"} {
			device, err := net.InterfaceByName(name)
			must(s.t, err)
			found, err := link.QueryPrograms(link.QueryOptions{Target: device.Index, Attach: ebpf.AttachTCXIngress})
			must(s.t, err)
			programs += len(found.Programs)
		}
	})
	return programs
}

func TestStatusShowsWhichPathMediaTakes(t *testing.T) {
	t.Parallel()
	s, _ := kernelStation(t)
	c := s.start().callThroughKernel()
	shows := func(want string) {
		s.await(func() error {
			if _, status := s.get("/api/v1/status"); !strings.Contains(status, want) {
				return fmt.Errorf("the status is %s, without %s", status, want)
			}
			return nil
		})
	}
	shows(`"interfaces":["eth1","eth2"],"kernel_flows":2,"userspace_flows":0,"detours":[]`)
	s.host.namespace.IP("rule add fwmark 7 unreachable")
	shows(`"kernel_flows":0,"userspace_flows":2,"detours":[{"cause":"the route to the peer depends on a firewall mark (see ip rule)","flows":2,"by_design":false}]`)
	must(t, c.talk(deadline(t), 5))
	must(t, c.caller.HangUp(deadline(t)))
	checkNoLoss(t, s.records(1)[0])
}

func TestKernelForwardsWhileTheProcessIsDown(t *testing.T) {
	t.Parallel()
	for name, outage := range outages {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, bpffs := kernelStation(t)
			ctx, c := deadline(t), s.start().callThroughKernel()

			stopTalking := c.keepTalking(t)
			for range 2 {
				outage(s)
				awaitPackets(t, c)
				s.start()
				awaitPackets(t, c)
			}
			stopTalking()

			must(t, c.caller.HangUp(ctx))
			call := s.records(1)[0]
			checkHungUp(t, call, record.Caller)
			checkNoLoss(t, call)
			if programs := s.attached(); len(call.MeasurementGaps) != 2 || programs != 2 {
				t.Errorf("the gaps are %s and %d programs are attached; want two of each", asJSON(call.MeasurementGaps), programs)
			}

			s.exit(syscall.SIGTERM)
			checkNothingPinned(t, bpffs)
			eventually(t, func() error {
				if programs := s.attached(); programs > 0 {
					return fmt.Errorf("%d programs are attached after a clean stop", programs)
				}
				return nil
			})
		})
	}
}

// awaitPackets waits for 25 more to reach each end.
func awaitPackets(t *testing.T, c *conversation) {
	t.Helper()
	_, callerErr := c.callerMedia.WaitRTP(deadline(t), len(c.callerMedia.Received().RTP)+25)
	_, calleeErr := c.calleeMedia.WaitRTP(deadline(t), len(c.calleeMedia.Received().RTP)+25)
	must(t, errors.Join(callerErr, calleeErr))
}

func checkNothingPinned(t *testing.T, bpffs string) {
	t.Helper()
	entries, err := os.ReadDir(bpffs)
	must(t, err)
	for _, entry := range entries {
		if entry.IsDir() { // the files are the kernel's own
			t.Errorf("%s is still pinned", entry.Name())
		}
	}
}

func TestKernelStopsForwardingWhenItsLeaseEnds(t *testing.T) {
	t.Parallel()
	s, _ := kernelStation(t)
	ctx, c := deadline(t), s.set("media", "lease: 5s").start().callThroughKernel()
	s.crash()
	if err := c.talk(ctx, 1); err != nil {
		t.Fatalf("RTP stopped with the process, and not with the lease: %v", err)
	}
	heard := func() int { return len(c.callerMedia.Received().RTP) + len(c.calleeMedia.Received().RTP) }
	eventually(t, func() error {
		before := heard()
		if must(t, c.send(ctx, 25)); heard() > before {
			return errors.New("RTP is still forwarded")
		}
		return nil
	})
	s.start()
	must(t, c.talk(ctx, 5))
}
