package sdes

import (
	"crypto/rand"
	"strconv"
	"time"
)

// Keyring holds the relay's keys for one leg of one media line: one for each
// suite, for as long as the line lasts. Each key has a single sender, which is
// what keeps its keystream from being used twice. The zero value is ready.
type Keyring struct {
	// OnChange, if not nil, is called when saved states have gone out of date.
	// It must not block or use the keyring.
	OnChange func()

	own     []Crypto
	senders []*sender
	born    time.Time
	// rtcpFloor is the highest SRTCP index that an earlier process can have used.
	rtcpFloor uint32
}

func (k *Keyring) key(suite int) Crypto {
	if k.own == nil {
		k.senders, k.born = make([]*sender, len(suites)), time.Now()
		for i, s := range suites {
			master := make([]byte, s.keySize+s.saltSize)
			rand.Read(master)
			k.own = append(k.own, Crypto{tag: strconv.Itoa(i + 1), suite: i, master: string(master)})
		}
	}
	return k.own[suite]
}

// Offer returns the values of the crypto attributes to offer.
func (k *Keyring) Offer() []string {
	values := make([]string, len(suites))
	for i := range suites {
		values[i] = k.key(i).value()
	}
	return values
}

// Answer returns the value of the crypto attribute that accepts an offered one.
func (k *Keyring) Answer(offered Crypto) string {
	own := k.key(offered.suite)
	own.tag = offered.tag
	return own.value()
}

// Cipher returns what protects the leg once the peer's attribute is agreed.
// That is current, which may be nil, if the peer's key has not changed.
func (k *Keyring) Cipher(peer Crypto, current *Cipher) (*Cipher, error) {
	peer.tag = ""
	if current != nil && current.in.peer == peer {
		return current, nil
	}
	in, err := newReceiver(peer)
	if err != nil {
		return nil, err
	}
	out, err := k.sender(peer.suite)
	if err != nil {
		return nil, err
	}
	c := &Cipher{in: in, out: out}
	if current != nil {
		c.before, in.inherited = current.in, current.in.reached()
	}
	return c, nil
}

func (k *Keyring) sender(suite int) (*sender, error) {
	own := k.key(suite)
	if k.senders[suite] == nil {
		context, err := own.context()
		if err != nil {
			return nil, err
		}
		k.senders[suite] = &sender{keyring: k, context: context}
	}
	return k.senders[suite], nil
}

// Cipher protects the packets of one leg. It is safe for concurrent use. Its
// methods write to dst, which must not overlap their input, if it has room.
type Cipher struct {
	in *receiver
	// before has the peer's previous key, for the packets that were on their way.
	before *receiver
	out    *sender
}

// Suite returns the name of the cipher suite.
func (c *Cipher) Suite() string { return c.in.peer.Suite() }

// Open authenticates and decrypts an SRTP packet. A replayed one is an error.
func (c *Cipher) Open(dst, wire []byte) ([]byte, error) {
	return c.open((*receiver).rtp, dst, wire)
}

// OpenRTCP does the same for SRTCP.
func (c *Cipher) OpenRTCP(dst, wire []byte) ([]byte, error) {
	return c.open((*receiver).rtcp, dst, wire)
}

func (c *Cipher) open(with func(r *receiver, dst, wire []byte) ([]byte, error), dst, wire []byte) ([]byte, error) {
	plain, err := with(c.in, dst, wire)
	if err != nil && c.before != nil {
		return with(c.before, dst, wire)
	}
	return plain, err
}

// Seal encrypts an RTP packet. One whose index has been used is an error.
func (c *Cipher) Seal(dst, plain []byte) ([]byte, error) { return c.out.rtp(dst, plain) }

// Shift returns what Seal adds to a source's sequence numbers.
func (c *Cipher) Shift(ssrc uint32) uint16 { return c.out.shift(ssrc) }

// SealRTCP encrypts an RTCP datagram.
func (c *Cipher) SealRTCP(dst, plain []byte) ([]byte, error) { return c.out.rtcp(dst, plain) }
