package sdes

import (
	"encoding/binary"
	"errors"
	"sync"

	"github.com/pion/rtp"
	"github.com/pion/srtp/v3"
)

var errIndexUsed = errors.New("the packet's index has been used")

// sender seals all that a peer is sent under one key, relayed or injected.
type sender struct {
	mu      sync.Mutex
	context *srtp.Context
	header  rtp.Header
	sources map[uint32]*indexes
}

func newSender(own Crypto) (*sender, error) {
	context, err := own.context()
	return &sender{context: context, sources: make(map[uint32]*indexes)}, err
}

func (s *sender) rtp(dst, plain []byte) ([]byte, error) {
	if len(plain) < rtpHeaderSize {
		return nil, errShort
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	used, err := s.source(plain[rtpSourceAt:])
	if err != nil {
		return nil, err
	}
	// The context must see every index that is claimed, so only a packet that it
	// will accept may claim one.
	if _, err := s.header.Unmarshal(plain); err != nil {
		return nil, err
	}
	sequence, fresh := used.claim(s.header.SequenceNumber)
	if !fresh {
		return nil, errIndexUsed
	}
	dst = append(dst[:0], plain...)
	binary.BigEndian.PutUint16(dst[2:], sequence)
	return s.context.EncryptRTP(dst, dst, &s.header)
}

// rtcp needs no guard of ours: the context numbers SRTCP packets itself.
func (s *sender) rtcp(dst, plain []byte) ([]byte, error) {
	if len(plain) < rtcpHeaderSize {
		return nil, errShort
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, err := s.source(plain[rtcpSourceAt:]); err != nil {
		return nil, err
	}
	return s.context.EncryptRTCP(dst, plain, nil)
}

func (s *sender) source(field []byte) (*indexes, error) {
	ssrc := binary.BigEndian.Uint32(field)
	if s.sources[ssrc] == nil {
		if len(s.sources) == maxSources {
			return nil, errSources
		}
		s.sources[ssrc] = new(indexes)
	}
	return s.sources[ssrc], nil
}

// indexes remembers which SRTP indexes one SSRC has used. The keystream depends
// on nothing else that varies, and a plain RTP peer may well repeat a sequence
// number with another payload (RFC 3711 §9.1).
type indexes struct {
	highest int64
	// window has a bit for highest and each index behind it; 0 before the first.
	window uint64
	// shift is added to sequence numbers. It is 0 until the source restarts them.
	shift uint16
	// afterStale is the successor of the latest packet, if that was behind the window.
	afterStale uint16
	stale      bool
}

// claim returns the sequence number to send, and whether its index is unused.
func (x *indexes) claim(sequence uint16) (uint16, bool) {
	if x.window == 0 {
		x.highest, x.window = int64(sequence), 1
		return sequence, true
	}
	ahead := int64(int16(sequence + x.shift - uint16(x.highest)))
	if ahead <= -replayWindow {
		// Two in a row are a restart (RFC 3550 §A.1), which is numbered on from
		// where the stream was: a receiver would take it for a replay.
		if !x.stale || sequence != x.afterStale {
			x.stale, x.afterStale = true, sequence+1
			return 0, false
		}
		x.shift, ahead = uint16(x.highest)+1-sequence, 1
	}
	x.stale = false
	switch {
	case ahead > 0:
		x.highest, x.window = x.highest+ahead, x.window<<ahead|1
	case x.highest+ahead < 0 || x.window&(1<<-ahead) != 0:
		return 0, false
	default:
		x.window |= 1 << -ahead
	}
	return sequence + x.shift, true
}
