//go:build linux

package main

import (
	"encoding/binary"
	"errors"
	"net"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// batchSize is small because a batch shares one sending time, which adds to the delay measured.
	batchSize = 32
	// The ring's slots fit any packet.
	slotSize, ringBlock = 1 << 11, 1 << 20
	// sendBuffer is never reached, so a slow relay loses packets and does not slow the load.
	sendBuffer = 1 << 29
)

// A wire is a packet socket, which stands in for thousands of UDP sockets; see packet(7).
type wire struct {
	fd   int
	ring []byte
	next int // where the slot to read starts
	// heard is the destination of the frames that are for the phones.
	heard [6]byte

	queued   int
	frames   [batchSize][slotSize]byte
	vectors  [batchSize]unix.Iovec
	messages [batchSize]struct {
		header unix.Msghdr
		sent   uint32
	}
}

// openWire plugs the phones into the link to the relay or, if looped, into each other.
func (t *trial) openWire(looped bool) *wire {
	// On its own CPU, the load may fall a third of a second behind 1,000 calls. On the
	// relay's it runs first, and a large ring would only sweep the cache that they share.
	w, device, slots := &wire{heard: [6]byte(gatewayMAC)}, "eth0", 1<<15
	if t.layout == oneCPU {
		slots = 1 << 9
	}
	if looped {
		w.heard, device = [6]byte(relayMAC), "lo"
	}
	if err := t.load.do(func() error { return attempt(func() { w.open(slots) }) }); err != nil {
		failf("opening a packet socket: %w", err)
	}
	t.plug(w, device)
	return w
}

// plug moves a wire to one of the load's devices.
func (t *trial) plug(w *wire, name string) {
	check(t.load.do(func() error {
		device, err := net.InterfaceByName(name)
		if err != nil {
			return err
		}
		return unix.Bind(w.fd, &unix.SockaddrLinklayer{Ifindex: device.Index, Protocol: binary.NativeEndian.Uint16([]byte{0x08, 0x00})})
	}))
}

func (w *wire) open(ringSlots int) {
	w.fd = must(unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0))
	err := errors.Join(
		unix.SetsockoptInt(w.fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, sendBuffer),
		unix.SetsockoptInt(w.fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1), // for the whole kernel, so alike for each relay
		unix.SetsockoptInt(w.fd, unix.SOL_PACKET, unix.PACKET_QDISC_BYPASS, 1),
		unix.SetsockoptInt(w.fd, unix.SOL_PACKET, unix.PACKET_VERSION, unix.TPACKET_V2),
		unix.SetsockoptTpacketReq(w.fd, unix.SOL_PACKET, unix.PACKET_RX_RING, &unix.TpacketReq{
			Block_size: ringBlock, Block_nr: uint32(ringSlots * slotSize / ringBlock), Frame_size: slotSize, Frame_nr: uint32(ringSlots),
		}),
	)
	if err == nil {
		w.ring, err = unix.Mmap(w.fd, 0, ringSlots*slotSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	}
	if err != nil {
		check(errors.Join(err, unix.Close(w.fd)))
	}
	for i := range batchSize {
		w.vectors[i].Base = &w.frames[i][0]
		w.messages[i].header.Iov, w.messages[i].header.Iovlen = &w.vectors[i], 1
	}
}

func (w *wire) close() error { return errors.Join(unix.Munmap(w.ring), unix.Close(w.fd)) }

func (w *wire) room() int { return batchSize - w.queued }

// queue copies a frame for flush. There must be room.
func (w *wire) queue(frame []byte) {
	w.vectors[w.queued].SetLen(copy(w.frames[w.queued][:], frame))
	w.queued++
}

func (w *wire) flush() {
	for done := 0; done < w.queued; {
		n, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, uintptr(w.fd), uintptr(unsafe.Pointer(&w.messages[done])), uintptr(w.queued-done), 0, 0, 0)
		switch errno {
		case 0:
			done += int(n)
		case unix.ENOBUFS:
			done++ // The relay's queue is full, and the packet is lost.
		case unix.EINTR, unix.ENXIO: // The second is while it is being plugged in.
		default:
			check(errno)
		}
	}
	w.queued = 0
}

// receive hands over each frame that has come for a phone, with the kernel's time of arrival.
func (w *wire) receive(handle func(frame []byte, at time.Time, checksummed bool)) {
	for ; ; w.next = (w.next + slotSize) % len(w.ring) {
		slot := w.ring[w.next:][:slotSize]
		header := (*unix.Tpacket2Hdr)(unsafe.Pointer(&slot[0]))
		status := atomic.LoadUint32(&header.Status)
		if status&unix.TP_STATUS_USER == 0 {
			return
		}
		if frame := slot[header.Mac:][:header.Snaplen]; [6]byte(frame) == w.heard {
			handle(frame, time.Unix(int64(header.Sec), int64(header.Nsec)), status&unix.TP_STATUS_CSUMNOTREADY == 0)
		}
		atomic.StoreUint32(&header.Status, unix.TP_STATUS_KERNEL)
	}
}

// checkOverflow fails if the ring dropped frames, for which no relay may be blamed.
func (w *wire) checkOverflow() {
	if must(unix.GetsockoptTpacketStats(w.fd, unix.SOL_PACKET, unix.PACKET_STATISTICS)).Drops > 0 {
		failf("the load could not read packets as fast as they came")
	}
}
