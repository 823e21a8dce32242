package sdes

import (
	"encoding/binary"
	"errors"
	"sync"
	"time"

	"github.com/pion/rtp"
	"github.com/pion/srtp/v3"
)

const (
	// replayWindow is RFC 3711 §3.3.2's minimum: 1.3 s of 20 ms packets.
	replayWindow = 64
	// maxSources bounds the SSRCs under one key. None can be forgotten, as
	// its packets could then be replayed or its keystream used again.
	maxSources = 256

	// maxRollovers is how many a restored receiver tries: six hours of 20 ms
	// packets. After a search fails, searchPause keeps forgeries from costing more.
	maxRollovers = 16
	searchPause  = 10 * time.Millisecond

	rtpHeaderSize, rtpSourceAt   = 12, 8
	rtcpHeaderSize, rtcpSourceAt = 8, 4
)

var (
	errShort    = errors.New("shorter than its header")
	errSources  = errors.New("too many SSRCs under one key")
	errReplayed = errors.New("the packet is from before a restart")
)

// receiver opens what a peer sends under one key.
type receiver struct {
	mu      sync.Mutex
	context *srtp.Context
	// sources has only those that a packet has proved genuine.
	sources table[source]
	// restored is true if sources may have rolled over unseen.
	restored     bool
	header       rtp.Header
	failedSearch time.Time

	// These never change. inherited holds each source's next SRTP index under earlier keys.
	peer      Crypto
	inherited map[uint32]int64
}

// position is an SRTP and an SRTCP index.
type position struct{ rtp, rtcp int64 }

type source struct {
	// next follows the highest indexes accepted. floor is what it was when
	// saved, below which the context no longer knows of replays.
	next, floor position
	// followed is true once the context knows its rollover counter.
	followed bool
}

func newReceiver(peer Crypto) (*receiver, error) {
	context, err := peer.context(srtp.SRTPReplayProtection(replayWindow), srtp.SRTCPReplayProtection(replayWindow))
	return &receiver{peer: peer, context: context}, err
}

func (r *receiver) rtp(dst, wire []byte) ([]byte, error) {
	if len(wire) < rtpHeaderSize {
		return nil, errShort
	}
	ssrc, sequence := binary.BigEndian.Uint32(wire[rtpSourceAt:]), binary.BigEndian.Uint16(wire[2:])
	return r.open(ssrc, func(s *source) ([]byte, error) {
		index := int64(sequence)
		if s.followed {
			index = nearest(s.next.rtp, sequence)
		} else if r.restored {
			index = r.search(ssrc, s.floor.rtp+int64(sequence-uint16(s.floor.rtp)), dst, wire)
		} else if kept := nearest(r.inherited[ssrc], sequence); kept > index {
			// RFC 3711 §3.3.1 keeps the rollover counter under a new key, but many peers reset it.
			r.context.SetROC(ssrc, uint32(kept>>16))
			if plain, err := r.decrypt(s, kept, dst, wire); err == nil {
				return plain, nil
			}
			r.context.SetROC(ssrc, 0)
		}
		if r.restored && index < s.floor.rtp {
			return nil, errReplayed
		}
		return r.decrypt(s, index, dst, wire)
	})
}

// decrypt opens an SRTP packet, and notes its index if it is genuine.
func (r *receiver) decrypt(s *source, index int64, dst, wire []byte) ([]byte, error) {
	plain, err := r.context.DecryptRTP(dst, wire, &r.header)
	if err == nil {
		s.next.rtp, s.followed = max(s.next.rtp, index+1), true
	}
	return plain, err
}

// nearest returns the index with that sequence number that is closest to another.
func nearest(to int64, sequence uint16) int64 { return to + int64(int16(sequence-uint16(to))) }

// reached returns each source's next SRTP index, for the receiver of the next key.
func (r *receiver) reached() map[uint32]int64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	indexes := make(map[uint32]int64)
	for ssrc, s := range r.sources.all {
		if s.next.rtp > 0 {
			indexes[ssrc] = s.next.rtp
		}
	}
	if len(indexes) == 0 {
		return r.inherited // this key was never used, as on hold
	}
	return indexes
}

// search finds the index, from least on, under which a packet is authentic, and
// tells the context. It returns -1 if there is none.
func (r *receiver) search(ssrc uint32, least int64, dst, wire []byte) int64 {
	if time.Since(r.failedSearch) < searchPause {
		return -1
	}
	// A context never forgets an SSRC, and this one is not yet proved.
	trial, err := r.peer.context()
	for index := least; err == nil && index < least+maxRollovers<<16; index += 1 << 16 {
		trial.SetROC(ssrc, uint32(index>>16))
		if _, err := trial.DecryptRTP(dst, wire, &r.header); err == nil {
			r.context.SetROC(ssrc, uint32(index>>16))
			return index
		}
	}
	r.failedSearch = time.Now()
	return -1
}

func (r *receiver) rtcp(dst, wire []byte) ([]byte, error) {
	// RFC 3711 §3.4: the index comes before any MKI and tag.
	const indexSize = 4
	tagSize, err := suites[r.peer.suite].profile.AuthTagRTCPLen()
	at := len(wire) - tagSize - len(r.peer.mki) - indexSize
	if err != nil || at < rtcpHeaderSize {
		return nil, errShort
	}
	index := int64(binary.BigEndian.Uint32(wire[at:]) & maxRTCPIndex)
	return r.open(binary.BigEndian.Uint32(wire[rtcpSourceAt:]), func(s *source) ([]byte, error) {
		if index < s.floor.rtcp {
			return nil, errReplayed
		}
		plain, err := r.context.DecryptRTCP(dst, wire, nil)
		if err == nil {
			s.next.rtcp = max(s.next.rtcp, index+1)
		}
		return plain, err
	})
}

// open counts a source against the bound only once a packet proves it genuine.
func (r *receiver) open(ssrc uint32, decrypt func(*source) ([]byte, error)) ([]byte, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if s := r.sources.find(ssrc); s != nil {
		return decrypt(s)
	}
	if r.sources.size >= maxSources {
		return nil, errSources
	}
	s := new(source)
	plain, err := decrypt(s)
	if err == nil {
		r.sources.set(ssrc, *s)
	}
	return plain, err
}
