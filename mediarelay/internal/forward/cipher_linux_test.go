package forward

import (
	"bytes"
	"errors"
	"sync/atomic"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// xorCipher masks the payload with its key, and appends the key as a tag.
type xorCipher struct {
	key    byte
	opened atomic.Int64
	spent  atomic.Bool
}

func (x *xorCipher) mask(dst, src []byte) []byte {
	dst = append(dst, src...)
	for i := packet.RTPHeaderSize; i < len(dst); i++ {
		dst[i] ^= x.key
	}
	return dst
}

func (x *xorCipher) wire(plain []byte) []byte { return append(x.mask(nil, plain), x.key) }

func (x *xorCipher) Open(dst, wire []byte) ([]byte, error) {
	x.opened.Add(1)
	if wire[len(wire)-1] != x.key {
		return nil, errors.New("wrong tag")
	}
	return x.mask(dst, wire[:len(wire)-1]), nil
}

func (x *xorCipher) Seal(dst, plain []byte) ([]byte, error) {
	if x.spent.Load() {
		return nil, errors.New("key is spent")
	}
	return append(x.mask(dst, plain), x.key), nil
}

func authenticatesBeforeLatching(b *bed) {
	c, cipher := b.connect(), &xorCipher{key: 0xa1}
	c.change(caller, func(p *Peer) { p.Cipher = cipher })
	c.refuse(c.endpoint(caller, strangeHost, rtpChannel), cipher.wire(c.next()), "stranger")
	equal(b, "packets opened for a stranger", cipher.opened.Load(), 0)
	c.refuse(c.rtp[caller], c.next(), "srtp")
	equal(b, "latched", c.Source(caller).IsValid(), false)
	equal(b, "heard", c.LastHeard().IsZero(), true)
	equal(b, "observations", len(c.take()), 0)
}

func reencryptsInUserspace(b *bed) {
	c := b.latched()
	first, second := &xorCipher{key: 0xa1}, &xorCipher{key: 0xb2}
	plain := c.next()
	exchange := func(onCallerLeg, onCalleeLeg []byte) {
		equal(b, "packets by the kernel", c.inKernel(func() {
			c.rtp[caller].send(onCallerLeg)
			c.rtp[callee].expect(onCalleeLeg)
			c.rtp[callee].send(onCalleeLeg)
			c.rtp[caller].expect(onCallerLeg)
		}), 0)
		events := c.take()
		equal(b, "observations", len(events), 2)
		for _, e := range events {
			equal(b, "is measured as plain text", bytes.HasPrefix(e.Payload, plain[packet.RTPHeaderSize:][:meter.HeadBytes]), true)
		}
	}
	c.change(caller, func(p *Peer) { p.Cipher = first })
	exchange(first.wire(plain), plain)
	c.change(callee, func(p *Peer) { p.Cipher = second })
	exchange(first.wire(plain), second.wire(plain))

	second.spent.Store(true)
	c.refuse(c.rtp[caller], first.wire(plain), "srtp")
	equal(b, "observations", len(c.take()), 1)
	c.carry(c.rtp[caller], c.rtp[callee], dtlsHello)
	c.carry(c.rtcp[caller], c.rtcp[callee], receiverReport)
}
