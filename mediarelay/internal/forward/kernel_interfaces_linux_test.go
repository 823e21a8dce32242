package forward

import (
	"fmt"
	"io"
	"maps"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/mediarelay/internal/forward/fastpath"
)

// addresses returns the commands that give a device a host's addresses on the caller's subnets.
func addresses(device string, host int) []string {
	return []string{
		fmt.Sprintf("address add %v/24 dev %s", nth(subnets4[caller], host), device),
		fmt.Sprintf("address add %v/64 dev %s nodad", nth(subnets6[caller], host), device),
		"link set " + device + " up",
		"link show " + device, // hastens its carrier
	}
}

// moveToMedia moves a host's addresses from eth0 to the device named media.
func moveToMedia(ns *testenv.Namespace, host int) {
	ns.IP(append([]string{"address flush dev eth0 scope global"}, addresses("media", host)...)...)
}

// awaitKernel converses, which loses no packet, until the kernel forwards both ways.
func (c *call) awaitKernel() {
	c.Helper()
	c.eventually("the kernel to forward", func() bool {
		return c.inKernel(func() { c.converse(c.rtp[caller], c.rtp[callee]) }) == c.ifKernel(4)
	})
	paths := c.bed.forwarder.Paths()
	equal(c, "flows in the kernel and the sockets", [2]int{paths.Kernel, paths.Userspace}, [2]int{c.ifKernel(2), 2 - c.ifKernel(2)})
}

func (b *bed) wantInterfaces(names string) {
	b.Helper()
	b.eventually("the program to be on "+names, func() bool { return strings.Join(b.forwarder.Paths().Interfaces, " ") == names })
}

// eachWay runs a check with each forwarder and each family.
func eachWay(t *testing.T, n network, check func(*bed)) {
	for family, network := range map[string]network{"4-4": n, "6-6": n.on(subnets6, subnets6), "6-4": n.on(subnets6, subnets4)} {
		for name, kernel := range map[string]bool{"userspace": false, "kernel": true} {
			t.Run(name+"/"+family, func(t *testing.T) { check(setup{network: network, kernel: kernel}.start(t)) })
		}
	}
}

func TestKindsOfInterface(t *testing.T) {
	t.Parallel()
	// Each is made on eth0 and named media. The caller has one too where it takes two.
	for kind, c := range map[string]struct {
		relay, far string
	}{
		"bridge":  {"link add media type bridge; link set eth0 master media", ""},
		"macvlan": {"link add media link eth0 type macvlan", ""},
		"vlan":    {"link add media link eth0 type vlan id 7", "link add media link eth0 type vlan id 7"},
		"bond":    {"link add media type bond mode active-backup; link set eth0 down; link set eth0 master media", ""},
	} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			n := namespaces(t)
			commands := strings.Split(c.relay, "; ")
			if out, _ := n.relay.Command("ip", strings.Fields(commands[0])...).CombinedOutput(); strings.Contains(string(out), "Unknown device type") {
				t.Skip("this kernel has no ", kind)
			}
			n.relay.IP(commands[1:]...)
			sysctl(t, n.relay, "ipv4/conf/all/arp_ignore=1") // or eth0 too answers for a macvlan's address, and may get the media
			moveToMedia(n.relay, relayHost)
			if c.far != "" {
				n.far[caller].IP(c.far)
				moveToMedia(n.far[caller], mediaHost)
			}
			eachWay(t, n, func(b *bed) {
				b.latched().awaitKernel()
				if b.kernel {
					b.wantInterfaces("eth1 media")
				}
			})
		})
	}
}

// Without offload, the tunnel's outer checksum is verified in software, which leaves a sum with the packet.
func TestVXLANInAndVethOut(t *testing.T) {
	t.Parallel()
	n := namespaces(t)
	for i, ns := range []*testenv.Namespace{n.relay, n.far[caller]} {
		ns.IP(fmt.Sprintf("link add media type vxlan id 7 remote 198.18.7.%d dstport 4789 udpcsum", 2-i))
		moveToMedia(ns, relayHost+i)
		ns.IP(fmt.Sprintf("address add 198.18.7.%d/24 dev eth0", 1+i))
	}
	for _, state := range []string{"on", "off"} {
		offload(t, n.far[caller], "eth0", state)
		offload(t, n.far[caller], "media", state)
		t.Run("sender offload "+state, func(t *testing.T) {
			eachWay(t, n, func(b *bed) {
				c := b.latched()
				sizes := []int{0, 1, 20, 160, 161, 1000}
				equal(b, "packets by the kernel", c.inKernel(func() {
					for _, size := range sizes {
						c.carry(c.rtp[caller], c.rtp[callee], sized(1, size))
						c.carry(c.rtp[callee], c.rtp[caller], sized(1, size))
					}
				}), b.ifKernel(2*len(sizes)))
			})
		})
	}
}

// Queues and VLANs go by a packet's priority. A filter drops media that has another than a socket gives it.
func TestPriority(t *testing.T) {
	t.Parallel()
	eachWay(t, namespaces(t), func(b *bed) {
		const length, priority, next, drop = 0, 32, -1, 2 // offsets in struct __sk_buff, and verdicts
		var want int32
		if b.subnets[callee].Is4() {
			want = 4 // TC_PRIO_INTERACTIVE_BULK, from the bits of EF
		}
		filter, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.SchedCLS, Instructions: asm.Instructions{
			asm.Mov.Imm(asm.R0, next),
			asm.LoadMem(asm.R2, asm.R1, length, asm.Word), asm.JLT.Imm(asm.R2, 200, "exit"),
			asm.LoadMem(asm.R2, asm.R1, priority, asm.Word), asm.JEq.Imm(asm.R2, want, "exit"),
			asm.Mov.Imm(asm.R0, drop),
			asm.Return().WithSymbol("exit"),
		}})
		b.must(err)
		defer filter.Close()
		b.relay.Do(func() {
			device, err := net.InterfaceByName("eth1")
			b.must(err)
			attached, err := link.AttachTCX(link.TCXOptions{Interface: device.Index, Program: filter, Attach: ebpf.AttachTCXEgress})
			b.must(err)
			b.Cleanup(func() { _ = attached.Close() })
		})
		b.latched().awaitKernel()
	})
}

func TestKernelFollowsInterfaces(t *testing.T) {
	t.Parallel()
	for family, subnets := range map[string][2]netip.Addr{"IPv4": subnets4, "IPv6": subnets6} {
		for _, check := range []func(*bed, *testenv.Log){interfaceMadeAgain, addressMoves, addressAppears, addressOnLoopback, arrivalByTunnel} {
			t.Run(family+"/"+nameOf(check), func(t *testing.T) {
				t.Parallel()
				log, n := new(testenv.Log), namespaces(t).on(subnets, subnets)
				config := Config{Logger: log.Logger()}
				config.PinFolder = filepath.Join(mountBPF(t), "node")
				check(&bed{TB: t, setup: setup{n, true, config}}, log)
			})
		}
	}
}

func mountBPF(t *testing.T) string {
	mount := t.TempDir()
	if err := unix.Mount("bpf", mount, "bpf", 0, ""); err != nil {
		testenv.Missing(t, "the right to mount a BPF file system: "+err.Error())
	}
	t.Cleanup(func() { _ = unix.Unmount(mount, 0) })
	return mount
}

func interfaceMadeAgain(b *bed, _ *testenv.Log) {
	c := b.start(b).latched()
	for range 2 { // the second time, it gets the index that it had
		b.relay.IP("link delete eth0", "link add eth0 index 77 type veth peer name far")
		b.far[caller].Do(func() { b.relay.IP(fmt.Sprint("link set far name eth0 netns ", unix.Gettid())) })
		b.relay.IP(addresses("eth0", relayHost)...)
		b.far[caller].IP(addresses("eth0", mediaHost)...)
		b.relay.IP("link show eth0")
		c.awaitKernel()
	}
	c.wantInterfaces("eth0 eth1")
	// The program forwards as soon as it is attached, and is pinned just after.
	testenv.Eventually(b, "two pins", func() bool { return len(fastpath.PinnedInterfaces(b.config.PinFolder)) == 2 })

	b.must(c.bed.forwarder.Suspend())
	c.converse(c.rtp[caller], c.rtp[callee])
	b.must(b.start(b).forwarder.Close())
	b.wantNothingLeft()
}

func addressMoves(b *bed, log *testenv.Log) {
	c := b.start(b).latched()
	b.relay.IP("link add media type bridge", "link set eth0 master media")
	moveToMedia(b.relay, relayHost)
	b.far[caller].IP("neighbour flush all")
	c.wantInterfaces("eth1 media")
	c.awaitKernel()
	equal(b, "interfaces", b.attached(), "eth1 media ")
	b.eventually("the log line, which follows the attachment", func() bool { return log.Count("interface=media") > 0 })
	equal(b, "log lines", log.Count("interface=media"), 1)
}

func addressAppears(b *bed, log *testenv.Log) {
	sysctl(b, b.relay, "ipv4/ip_nonlocal_bind=1", "ipv6/ip_nonlocal_bind=1")
	b.relay.IP("address flush dev eth0 scope global")
	c := b.start(b).connect()
	c.wantInterfaces("eth1")
	b.relay.IP(addresses("eth0", relayHost)...)
	c.wantInterfaces("eth0 eth1")
	c.awaitKernel()

	b.relay.IP("address flush dev eth0 scope global")
	b.eventually("the flow to leave the kernel", func() bool { return log.Count("is not on this host") == 1 })
}

// onLoopback leaves the relay's address on the caller's side reachable by a device, which does not have it.
func (b *bed) onLoopback(device string) {
	self, peer := b.host(caller, relayHost), b.host(caller, mediaHost)
	b.relay.IP("address flush dev eth0 scope global", fmt.Sprintf("address add %v dev lo", self), fmt.Sprintf("route add %v dev %s", peer, device))
}

func addressOnLoopback(b *bed, _ *testenv.Log) {
	b.onLoopback("eth0")
	b.relay.IP("address add fe80::1/64 dev eth0 nodad")
	b.far[caller].IP("address add fe80::2/64 dev eth0 nodad", fmt.Sprintf("route add %v via inet6 fe80::1 dev eth0", b.host(caller, relayHost)))
	c := b.start(b).connect()
	c.wantInterfaces("eth1")
	c.awaitKernel()
	c.wantInterfaces("eth0 eth1")

	// The next process is there from its start.
	b.must(c.bed.forwarder.Suspend())
	c = c.resume(b.start(b))
	c.bed.forwarder.Restored()
	equal(b, "packets by the kernel", c.inKernel(func() { c.converse(c.rtp[caller], c.rtp[callee]) }), 4)
}

// The caller is behind a pair of tun devices, as with a VPN.
func arrivalByTunnel(b *bed, log *testenv.Log) {
	near, far := b.tun(b.relay), b.tun(b.far[caller])
	var copying sync.WaitGroup
	copying.Go(func() { _, _ = io.Copy(struct{ io.Writer }{near}, struct{ io.Reader }{far}) })
	copying.Go(func() { _, _ = io.Copy(struct{ io.Writer }{far}, struct{ io.Reader }{near}) })
	defer copying.Wait()
	defer near.Close()
	defer far.Close()
	b.onLoopback("tun0")
	b.far[caller].IP(fmt.Sprintf("route add %v dev tun0", b.host(caller, relayHost)))

	c := b.start(b).latched()
	want := map[Detour]int{
		{Cause: "media arrives on tun0, which is not Ethernet"}:                1,
		{Cause: "the route to the peer leaves by tun0, which is not Ethernet"}: 1,
	}
	b.eventually("both causes", func() bool {
		c.converse(c.rtp[caller], c.rtp[callee])
		return maps.Equal(c.bed.forwarder.Paths().Detours, want)
	})
	for range straysToLog {
		c.carry(c.rtp[caller], c.rtp[callee], c.next())
	}
	equal(b, "log lines", log.Count("tun0, which is not Ethernet"), 2)
	equal(b, "packets by the kernel", c.metric("packets_total", "kernel"), 0)
}

func (b *bed) tun(ns *testenv.Namespace) (device *os.File) {
	ns.Do(func() {
		fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
		b.must(err)
		request, err := unix.NewIfreq("tun0")
		b.must(err)
		request.SetUint16(unix.IFF_TUN)
		b.must(unix.IoctlIfreq(fd, unix.TUNSETIFF, request))
		device = os.NewFile(uintptr(fd), "tun0")
	})
	ns.IP("link set tun0 up", "link show tun0")
	return device
}

func saysWhyPacketsStray(b *bed) {
	c := b.latched()
	for range straysToAsk + 1 {
		c.carry(c.rtp[caller], c.rtp[callee], sized(1, 3000))
	}
	c.Flush()
	paths := b.forwarder.Paths()
	equal(b, "flows in the kernel", paths.Kernel, 1)
	equal(b, "flows too large", paths.Detours[Detour{Cause: "packets that arrive on eth0 are too large, or of a kind that only the sockets take"}], 1)
	c.awaitKernel()
}
