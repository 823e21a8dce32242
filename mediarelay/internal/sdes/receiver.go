package sdes

import (
	"encoding/binary"
	"errors"
	"sync"

	"github.com/pion/rtp"
	"github.com/pion/srtp/v3"
)

const (
	// replayWindow is RFC 3711 §3.3.2's minimum: 1.3 s of 20 ms packets.
	replayWindow = 64
	// maxSources bounds the SSRCs under one key. None can be forgotten, as
	// its packets could then be replayed or its keystream used again.
	maxSources = 256

	rtpHeaderSize, rtpSourceAt   = 12, 8
	rtcpHeaderSize, rtcpSourceAt = 8, 4
)

var (
	errShort   = errors.New("shorter than its header")
	errSources = errors.New("too many SSRCs under one key")
)

// receiver opens what a peer sends under one key.
type receiver struct {
	mu      sync.Mutex
	context *srtp.Context
	header  rtp.Header
	sources map[uint32]struct{}
}

func newReceiver(peer Crypto) (*receiver, error) {
	context, err := peer.context(srtp.SRTPReplayProtection(replayWindow), srtp.SRTCPReplayProtection(replayWindow))
	return &receiver{context: context, sources: make(map[uint32]struct{})}, err
}

func (r *receiver) rtp(dst, wire []byte) ([]byte, error) {
	if len(wire) < rtpHeaderSize {
		return nil, errShort
	}
	return r.open(binary.BigEndian.Uint32(wire[rtpSourceAt:]), func() ([]byte, error) {
		return r.context.DecryptRTP(dst, wire, &r.header)
	})
}

func (r *receiver) rtcp(dst, wire []byte) ([]byte, error) {
	if len(wire) < rtcpHeaderSize {
		return nil, errShort
	}
	return r.open(binary.BigEndian.Uint32(wire[rtcpSourceAt:]), func() ([]byte, error) {
		return r.context.DecryptRTCP(dst, wire, nil)
	})
}

// open counts a source against the bound only once a packet proves it genuine.
func (r *receiver) open(ssrc uint32, decrypt func() ([]byte, error)) ([]byte, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	_, known := r.sources[ssrc]
	if !known && len(r.sources) == maxSources {
		return nil, errSources
	}
	plain, err := decrypt()
	if err == nil && !known {
		r.sources[ssrc] = struct{}{}
	}
	return plain, err
}
