package sip

import (
	"crypto/rand"
	"encoding/base64"
	"encoding/binary"
	"regexp"
	"strings"
	"testing"

	"github.com/pion/srtp/v3"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

var inlineKey = regexp.MustCompile(`a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:([\w+/]{40})`)

// cipher is an endpoint's SRTP, by pion.
type cipher struct {
	*endpoint
	sdp     string
	out, in *srtp.Context
}

func newCipher(e *endpoint) *cipher {
	key := base64.StdEncoding.EncodeToString([]byte((rand.Text() + rand.Text())[:30]))
	c := &cipher{endpoint: e, sdp: strings.Replace(e.sdp("a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:"+key), "RTP/AVP", "RTP/SAVP", 1)}
	c.out = c.keyedBy(c.sdp)
	return c
}

func (c *cipher) keyedBy(sdp string) *srtp.Context {
	c.test.Helper()
	match := inlineKey.FindStringSubmatch(sdp)
	if match == nil {
		c.test.Fatalf("no key in:\n%s", sdp)
	}
	key, err := base64.StdEncoding.DecodeString(match[1])
	must(c.test, err)
	context, err := srtp.CreateContext(key[:16], key[16:], srtp.ProtectionProfileAes128CmHmacSha1_80)
	must(c.test, err)
	return context
}

// tell sends a packet, and waits until other can decrypt it.
func (c *cipher) tell(other *cipher) {
	c.test.Helper()
	plain := c.nextPacket()
	sealed, err := c.out.EncryptRTP(nil, []byte(plain), nil)
	must(c.test, err)
	c.write(string(sealed))
	testenv.Eventually(c.test, "SRTP that the other end can read", func() bool {
		for packet := range other.heard.Range {
			if opened, err := other.in.DecryptRTP(nil, []byte(packet.(string)), nil); err == nil && string(opened[12:]) == plain[12:] {
				return binary.BigEndian.Uint32(opened[8:]) == c.ssrc
			}
		}
		return false
	})
}

func TestForksHaveTheirOwnKeys(t *testing.T) {
	bothModes(t, func(_ *testing.T, r *rig) {
		caller, first := r.start()
		alice := newCipher(caller.endpoint)
		_, invite := ring(caller, first, alice.sdp)
		a, b := [2]*party{caller, new(*caller)}, [2]*party{first, r.party(r.east)}
		b[1].join(invite)
		var phones [2]*cipher
		var answers [2]string
		converse := func(i int) {
			alice.in = alice.keyedBy(answers[i])
			alice.tell(phones[i])
			phones[i].tell(alice)
		}
		for i := range b {
			phones[i] = newCipher(b[i].endpoint)
			phones[i].in = phones[i].keyedBy(invite.body)
			b[i].respond(invite, 183, phones[i].sdp)
			answers[i] = a[i].follow(183).body
			converse(i)
		}
		pickUp(a[0], b[0], invite) // the first wins without repeating its key
		converse(0)
		a[0].hangUp(b[0])
		r.ended("bye by caller, 200")
	})
}

func TestSRTPOutlivesAKill(t *testing.T) {
	r := newRig(t, B2BUA)
	d := r.withDisk()
	a, b := r.start()
	alice, bob := newCipher(a.endpoint), newCipher(b.endpoint)
	_, invite := ring(a, b, alice.sdp)
	bob.in, alice.in = bob.keyedBy(invite.body), alice.keyedBy(pickUp(a, b, invite, bob.sdp).body)
	_, answered := only(t, d.read())
	alice.tell(bob)
	testenv.Eventually(t, "the new stream to be saved", func() bool {
		_, state := only(t, d.read())
		return len(state) > len(answered)
	})
	d.restart(d.kill())
	alice.tell(bob)
	bob.tell(alice)
	a.hangUp(b)
	r.ended("bye by caller, 200")
}
