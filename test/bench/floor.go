//go:build linux

package main

import (
	"encoding/binary"
	"net"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
)

// turnedRound is a run with the least that any relay could do: an eBPF program
// that sends each frame back to the gateway, and looks at nothing.
func (l load) turnedRound(t *trial) sample {
	// These are offsets in struct __sk_buff.
	const ifindex, data, dataEnd = 40, 76, 80
	program := must(ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.SchedCLS, Instructions: asm.Instructions{
		asm.LoadMem(asm.R2, asm.R1, data, asm.Word),
		asm.LoadMem(asm.R3, asm.R1, dataEnd, asm.Word),
		asm.Mov.Reg(asm.R4, asm.R2),
		asm.Add.Imm(asm.R4, ethernetHeader),
		asm.JGT.Reg(asm.R4, asm.R3, "send"),
		asm.StoreImm(asm.R2, 4, int64(binary.NativeEndian.Uint16(gatewayMAC[4:])), asm.Half), // where the two addresses differ
		asm.LoadMem(asm.R1, asm.R1, ifindex, asm.Word).WithSymbol("send"),
		asm.Mov.Imm(asm.R2, 0),
		asm.FnRedirect.Call(),
		asm.Return(),
	}}))
	defer program.Close()
	var attached link.Link
	check(t.relay.do(func() error {
		return attempt(func() {
			device := must(net.InterfaceByName("eth0"))
			attached = must(link.AttachTCX(link.TCXOptions{Interface: device.Index, Program: program, Attach: ebpf.AttachTCXIngress}))
		})
	}))
	defer attached.Close()
	alone := l.costAlone(t)
	return l.talk(t, t.openWire(false), l.directPhones(), false).less(alone)
}
