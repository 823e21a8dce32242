package capture

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

// maxFrameBytes is the longest frame that tcpdump writes. A pcap file that
// claims a longer one is damaged.
const maxFrameBytes = 256 << 10

// pcapFile reads the classic format. gopacket's reader is not used because it
// stops at a frame that is longer than its stated original length, and some
// Linux cooked captures leave their own header out of that length.
type pcapFile struct {
	input    *bufio.Reader
	order    binary.ByteOrder
	tick     time.Duration
	linkType layers.LinkType
}

// openPcap takes a reader whose buffer can hold the longest frame.
func openPcap(input *bufio.Reader, order binary.ByteOrder, tick time.Duration) (*Reader, error) {
	f := &pcapFile{input: input, order: order, tick: tick}
	header, err := f.take(24)
	if err != nil {
		return nil, explain(err)
	}
	f.linkType = layers.LinkType(order.Uint32(header[20:]) & 0xFFFF) // the rest describes a checksum
	return &Reader{frames: f, linkType: func(gopacket.CaptureInfo) layers.LinkType { return f.linkType }}, nil
}

// ZeroCopyReadPacketData returns the next frame, which lies in the input's buffer.
func (f *pcapFile) ZeroCopyReadPacketData() (frame []byte, info gopacket.CaptureInfo, err error) {
	if _, err := f.input.Peek(1); err != nil {
		return nil, info, err
	}
	header, err := f.take(16)
	if err != nil {
		return nil, info, err
	}
	info.Timestamp = time.Unix(int64(f.order.Uint32(header)), int64(f.order.Uint32(header[4:]))*int64(f.tick)).UTC()
	length := f.order.Uint32(header[8:])
	if length > maxFrameBytes {
		return nil, info, fmt.Errorf("a frame claims to have %d bytes", length)
	}
	frame, err = f.take(int(length))
	return frame, info, err
}

// take returns the next n bytes, which are valid until the next read.
func (f *pcapFile) take(n int) ([]byte, error) {
	data, err := f.input.Peek(n)
	if errors.Is(err, io.EOF) {
		return nil, ErrCutOff
	} else if err != nil {
		return nil, err
	}
	_, err = f.input.Discard(n)
	return data, err
}
