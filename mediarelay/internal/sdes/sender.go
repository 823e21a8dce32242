package sdes

import (
	"encoding/binary"
	"errors"
	"sync"
	"time"

	"github.com/pion/rtp"
	"github.com/pion/srtp/v3"
)

var (
	errIndexUsed = errors.New("the packet's index has been used")
	errCeiling   = errors.New("the packet's index could be used again after a crash")
)

// sender seals all that a peer is sent under one key, relayed or injected.
type sender struct {
	mu      sync.Mutex
	context *srtp.Context
	sources table[stream]
	header  rtp.Header

	keyring *Keyring
}

// stream is what is sent under one SSRC.
type stream struct {
	indexes
	allowance
	// restored is true until the first packet after a restart. confined is true
	// until the first save, and keeps it to what the state that it came from allows.
	restored, confined bool
}

func (s *sender) rtp(dst, plain []byte) ([]byte, error) {
	if len(plain) < rtpHeaderSize {
		return nil, errShort
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	x, err := s.source(binary.BigEndian.Uint32(plain[rtpSourceAt:]))
	if err != nil {
		return nil, err
	}
	// The context must see every index that is claimed, so only a packet that it
	// will accept may claim one.
	if _, err := s.header.Unmarshal(plain); err != nil {
		return nil, err
	}
	sequence, err := s.number(x, s.header.SequenceNumber, time.Now())
	if err != nil {
		return nil, err
	}
	dst = append(dst[:0], plain...)
	binary.BigEndian.PutUint16(dst[2:], sequence)
	return s.context.EncryptRTP(dst, dst, &s.header)
}

// number claims an index for a packet, and returns the sequence number to send.
func (s *sender) number(x *stream, sequence uint16, now time.Time) (uint16, error) {
	next := *x
	if x.restored {
		next.resume(sequence, now)
	}
	sequence, fresh := next.claim(sequence)
	var err error
	switch {
	case !fresh:
		*x, err = next, errIndexUsed
	case next.confined && next.highest > next.at(now):
		err = errCeiling
	case x.restored:
		s.context.SetROC(s.header.SSRC, uint32(next.highest>>16))
	}
	if outdated := err == nil && !next.confined && next.follow(next.highest, now); outdated || x.restored || next.shift != x.shift {
		if changed := s.keyring.OnChange; changed != nil {
			changed()
		}
	}
	if err == nil {
		*x = next
	}
	return sequence, err
}

// resume numbers a restored stream on from the ceiling, unless the source is
// past that already, having outrun a state that was never replaced.
func (x *stream) resume(sequence uint16, now time.Time) {
	x.restored = false
	if ahead := int64(int16(sequence + x.shift - uint16(x.highest))); ahead > 0 {
		x.ceiling, x.since = x.highest+ahead, now
		x.highest += ahead - 1
	} else {
		x.shift = uint16(x.highest) + 1 - sequence
	}
}

// rtcp leaves it to the context to number SRTCP packets.
func (s *sender) rtcp(dst, plain []byte) ([]byte, error) {
	if len(plain) < rtcpHeaderSize {
		return nil, errShort
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	ssrc := binary.BigEndian.Uint32(plain[rtcpSourceAt:])
	if _, err := s.source(ssrc); err != nil {
		return nil, err
	}
	if last, _ := s.context.Index(ssrc); last >= rtcpCeiling(time.Since(s.keyring.born)) {
		return nil, errCeiling
	}
	return s.context.EncryptRTCP(dst, plain, nil)
}

func (s *sender) source(ssrc uint32) (*stream, error) {
	if x := s.sources.find(ssrc); x != nil {
		return x, nil
	}
	if s.sources.size >= maxSources {
		return nil, errSources
	}
	s.context.SetIndex(ssrc, s.keyring.rtcpFloor)
	return s.sources.add(ssrc), nil
}

func (s *sender) shift(ssrc uint32) uint16 {
	s.mu.Lock()
	defer s.mu.Unlock()
	if x := s.sources.find(ssrc); x != nil {
		return x.shift
	}
	return 0
}

// maxDropout is the longest jump in sequence numbers that counts as loss (RFC 3550 §A.1).
const maxDropout = 3000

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
	if ahead > maxDropout {
		// A restart too. Following it would reach the indexes of a node that took the call over.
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
