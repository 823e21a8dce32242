// Package capture reads the UDP datagrams and TCP segments in a pcap or pcapng
// file, which may be compressed with gzip. It opens the tunnels that enclose them.
package capture

import (
	"bufio"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// bufferBytes holds any frame, and makes the cost of read calls negligible.
const bufferBytes = maxFrameBytes

var (
	// ErrNotCapture means that the input is of some other format.
	ErrNotCapture = errors.New("not a pcap or pcapng capture")
	// ErrCutOff means that the input ends in the middle of a frame.
	ErrCutOff = errors.New("the capture is cut off")
	// ErrDamaged means that the rest of the input cannot be told into frames.
	ErrDamaged = errors.New("the capture is damaged")
)

// Packet is one UDP datagram or TCP segment.
type Packet struct {
	At       time.Time
	Src, Dst netip.AddrPort
	// Payload is valid until the next call of [Reader.Next].
	Payload []byte
	// Missing counts the bytes after Payload that the snapshot length cut away.
	Missing int
	// Tap tells apart the places in one capture at which a packet can be seen.
	Tap Tap
	// TTL is the IPv4 time to live or the IPv6 hop limit.
	TTL uint8

	TCP bool
	// Sequence is the TCP sequence number of Payload's first byte.
	Sequence uint32
	// Opens is true for SYN, and Closes for FIN and RST.
	Opens, Closes bool
}

// Tap is an interface, a tunnel, a VLAN and a direction, as far as the capture tells them.
type Tap struct {
	Interface uint32
	// Tunnel is a hash of the tunnels that enclose the packet; 0 if there are none.
	Tunnel   uint32
	VLAN     uint16
	Outgoing bool
}

// Reader reads packets from a capture. It allocates only for fragments and for
// GTP's extension headers.
type Reader struct {
	frames    gopacket.ZeroCopyPacketDataSource
	linkType  func(gopacket.CaptureInfo) layers.LinkType
	fragments fragments
	packet    Packet
	stats     Stats
	tunnels
}

// NewReader reads the head of a capture, telling the format from the content.
func NewReader(input io.Reader) (*Reader, error) {
	buffered := bufio.NewReaderSize(input, bufferBytes)
	if magic, _ := buffered.Peek(2); string(magic) == "\x1f\x8b" {
		unzipped, err := gzip.NewReader(buffered)
		if err != nil {
			return nil, explain(err)
		}
		buffered = bufio.NewReaderSize(cutOffReader{unzipped}, bufferBytes)
	}
	magic, err := buffered.Peek(4)
	switch {
	case errors.Is(err, io.EOF) && len(magic) == 0:
		return nil, fmt.Errorf("%w: it is empty", ErrNotCapture)
	case err != nil && !errors.Is(err, io.EOF):
		return nil, explain(err)
	}

	switch string(magic) {
	case "\xa1\xb2\xc3\xd4":
		return openPcap(buffered, binary.BigEndian, time.Microsecond)
	case "\xd4\xc3\xb2\xa1":
		return openPcap(buffered, binary.LittleEndian, time.Microsecond)
	case "\xa1\xb2\x3c\x4d":
		return openPcap(buffered, binary.BigEndian, time.Nanosecond)
	case "\x4d\x3c\xb2\xa1":
		return openPcap(buffered, binary.LittleEndian, time.Nanosecond)
	case "\n\r\r\n":
		return openPcapng(buffered)
	case "\x28\xb5\x2f\xfd", "\x04\x22\x4d\x18", "\xfd7zX", "BZh9", "PK\x03\x04": // zstd, lz4, xz, bzip2, zip
		return nil, fmt.Errorf("%w: it is compressed, but not with gzip; unpack it first", ErrNotCapture)
	}
	return nil, ErrNotCapture
}

func openPcapng(input io.Reader) (*Reader, error) {
	file, err := pcapgo.NewNgReader(input, pcapgo.NgReaderOptions{WantMixedLinkType: true})
	if err != nil {
		return nil, explain(err)
	}
	return &Reader{frames: file, linkType: func(info gopacket.CaptureInfo) layers.LinkType {
		linkType, _ := info.AncillaryData[0].(layers.LinkType)
		return linkType
	}}, nil
}

// Next returns the next packet, which is valid until the following call. After
// the last it returns [io.EOF], or an error that wraps [ErrCutOff] or [ErrDamaged].
func (r *Reader) Next() (*Packet, error) {
	for {
		frame, info, err := r.frames.ZeroCopyReadPacketData()
		if errors.Is(err, io.EOF) {
			return nil, io.EOF
		} else if err != nil {
			return nil, explain(err)
		}
		r.stats.Frames++
		if info.Timestamp.IsZero() {
			r.stats.Untimed++
			continue
		}
		r.packet = Packet{At: info.Timestamp, Tap: Tap{Interface: uint32(info.InterfaceIndex)}}
		r.depth = 0
		linkType := r.linkType(info)
		switch r.decodeLink(linkType, frame) {
		case decoded:
			return &r.packet, nil
		case malformed:
			r.stats.Malformed++
		case tooDeep:
			r.stats.TooDeep++
		case unknownLink:
			r.stats.UnknownLink++
			r.stats.LinkType = int(linkType)
		}
	}
}

// explain sorts a library's error into a fault of the input and one of the system.
func explain(err error) error {
	if _, ok := errors.AsType[*fs.PathError](err); ok {
		return err
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, ErrCutOff) {
		return ErrCutOff
	}
	return fmt.Errorf("%w: %w", ErrDamaged, err)
}

// cutOffReader renames the error of a truncated gzip stream, which the pcapng
// reader would take for a clean end if it fell between two blocks.
type cutOffReader struct{ io.Reader }

func (r cutOffReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if errors.Is(err, io.ErrUnexpectedEOF) {
		err = ErrCutOff
	}
	return n, err
}
