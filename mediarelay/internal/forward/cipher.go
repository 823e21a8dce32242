package forward

import (
	"errors"

	"github.com/xrsbc/xrsbc/internal/packet"
)

// A Cipher decrypts the RTP that one peer sends, and encrypts what it is sent.
// RTCP is left to the Handler.
//
// Each method appends its result to dst, which is empty, has room for any
// datagram, and does not overlap the input. No lock of the Link is held that
// Configure or SendRTCP would need. A Cipher must be comparable, as a pointer is.
type Cipher interface {
	Open(dst, wire []byte) ([]byte, error)
	Seal(dst, plain []byte) ([]byte, error)
}

// decrypt replaces SRTP with its plain text, before it can latch, and reports
// whether the datagram may go on. The caller holds loop.mu.
func (g *leg) decrypt(d *datagram) (ok bool) {
	l := g.link
	l.mu.Lock()
	cipher := g.peer.Cipher
	if cipher == nil || g.peer.Opaque || packet.Classify(d.bytes) != packet.RTP {
		l.mu.Unlock()
		return true
	}
	trial := g.latches[rtpChannel] // a copy, so that nothing is learned yet
	plausible := g.admit(&trial, rtpChannel, d.from, proof, d.at)
	if !plausible {
		g.refuseRTP(d)
	}
	l.mu.Unlock()
	// Forgeries cost as much to check as media does.
	if !plausible || !g.withinMediaLimit(&g.cipherLimiter, d.at) {
		return false
	}
	d.bytes, ok = l.crypt(cipher.Open, l.loop.opened[:0], d.bytes)
	return ok
}

// encrypt returns RTP as its receiver is to get it, whose cipher may be nil.
func (l *Link) encrypt(cipher Cipher, plain []byte) (wire []byte, ok bool) {
	if cipher == nil {
		return plain, true
	}
	return l.crypt(cipher.Seal, l.loop.sealed[:0], plain)
}

// crypt calls one of a Cipher's methods, and counts its failure or panic.
func (l *Link) crypt(method func(dst, src []byte) ([]byte, error), dst, src []byte) (result []byte, ok bool) {
	defer l.survive()
	result, err := method(dst, src)
	if errors.Is(err, ErrNoKeys) {
		l.forwarder.metrics.noDestination.Inc()
	} else if err != nil {
		l.forwarder.metrics.srtp.Inc()
	}
	return result, err == nil
}
