package sdes

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/srtp/v3"
)

func save(k *Keyring, c *Cipher) []byte { return k.Save(c, time.Now()) }

func restore(t *testing.T, data []byte, k *Keyring) *Cipher {
	t.Helper()
	c, err := k.Restore(data, time.Now())
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// deliver seals a packet, and now and then a report, for a peer to open.
func deliver(c *Cipher, peer *srtp.Context, sequence uint16) error {
	wire, err := c.Seal(nil, packet(7, sequence, "speech"))
	if err == nil {
		_, err = peer.DecryptRTP(nil, wire, nil)
	}
	if err == nil && sequence%50 == 0 {
		_, err = peer.DecryptRTCP(nil, must(c.SealRTCP(nil, []byte{0x80, 201, 0, 1, 0, 0, 0, 9})), nil)
	}
	return err
}

// The peer refuses an index that it has seen, and cannot authenticate one that
// it cannot follow, so all that it accepts had a keystream of its own.
func TestNoKeystreamIsUsedTwiceAcrossCrashes(t *testing.T) {
	for seed := range uint64(12) {
		synctest.Test(t, func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 2))
			var outdated bool
			newRing := func() *Keyring { return &Keyring{OnChange: func() { outdated = true }} }
			ring, offered := newRing(), choose(t, "1 "+cm80)
			peer := endpoint(ring.Answer(offered), srtp.ProtectionProfileAes128CmHmacSha1_80, srtp.SRTPReplayProtection(64), srtp.SRTCPReplayProtection(64))
			c := must(ring.Cipher(offered, nil))
			var state []byte
			sequence, spacing := uint16(random.Uint32()), []time.Duration{20 * time.Millisecond, 2 * time.Millisecond}[seed%2]
			fast := spacing < time.Second/rtpRate
			talk := func(packets int, saving bool) {
				for i := range packets {
					time.Sleep(spacing)
					sequence++
					if err := deliver(c, peer, sequence); err != nil && (!fast || !errors.Is(err, errCeiling)) {
						t.Fatalf("seed %d, packet %d: %v", seed, i, err)
					}
					if outdated && saving {
						outdated, state = false, save(ring, c)
					}
				}
			}
			talk(3000, true)
			for crash := range 6 {
				// Half of the processes die with nothing saved, and the source may go back.
				ring = newRing()
				time.Sleep(time.Duration(random.IntN(2000)) * time.Millisecond)
				c = restore(t, state, ring)
				sequence += uint16(random.IntN(400) - 300)
				talk(1+random.IntN(500), crash%2 == 1)
			}
		})
	}
}

func TestARestoredStreamKeepsToItsCeilingUntilSaved(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ring := new(Keyring)
		c := must(ring.Cipher(choose(t, "1 "+cm80), nil))
		must(c.Seal(nil, packet(7, 100, "")))
		state := save(ring, c)

		highest := 100
		for range 2 {
			ring = new(Keyring)
			c = restore(t, state, ring)
			time.Sleep(time.Second)
			sealed := 0
			for sequence := range uint16(1000) {
				if wire, err := c.Seal(nil, packet(7, 101+sequence, "")); err == nil {
					if sent := int(binary.BigEndian.Uint16(wire[2:])); sent <= highest {
						t.Fatalf("sent %d after %d", sent, highest)
					} else {
						sealed, highest = sealed+1, sent
					}
				}
			}
			if sealed != rtpRate {
				t.Errorf("sealed %d packets in a second", sealed)
			}
		}
		save(ring, c)
		must(c.Seal(nil, packet(7, 1101, "")))
	})
}

func TestARestoredReceiverFollowsRolloversAndRefusesReplays(t *testing.T) {
	for _, s := range suites {
		for _, rollovers := range []int{0, 1, 5} {
			t.Run(fmt.Sprint(s.name, "/", rollovers), func(t *testing.T) { synctest.Test(t, func(t *testing.T) { followsRollovers(t, s, rollovers) }) })
		}
	}
}

func followsRollovers(t *testing.T, s suite, rollovers int) {
	var theirs Keyring
	var value string
	for _, offer := range theirs.Offer() {
		if choose(t, offer).Suite() == s.name {
			value = offer
		}
	}
	peer := endpoint(value, s.profile, srtp.MasterKeyIndicator([]byte{0, 9}))
	seal := func(ssrc uint32, index int) []byte {
		peer.SetROC(ssrc, uint32(index>>16))
		return must(peer.EncryptRTP(nil, packet(ssrc, uint16(index), "speech"), nil))
	}
	report := func() []byte { return must(peer.EncryptRTCP(nil, []byte{0x80, 201, 0, 1, 0, 0, 0, 7}, nil)) }

	var ring Keyring
	c := must(ring.Cipher(choose(t, value+"|2^20|9:2"), nil))
	old, oldReport := seal(7, 65000), report()
	must(c.Open(nil, old))
	must(c.OpenRTCP(nil, oldReport))
	c = restore(t, save(&ring, c), new(Keyring))

	refuse := func(wire, rtcp []byte) {
		t.Helper()
		_, errRTP := c.Open(nil, wire)
		if _, errRTCP := c.OpenRTCP(nil, rtcp); errRTP == nil || errRTCP == nil {
			t.Errorf("replays gave %v and %v", errRTP, errRTCP)
		}
		time.Sleep(searchPause)
	}
	refuse(old, oldReport)
	fresh, freshReport := seal(7, 65010+rollovers<<16), report()
	must(c.Open(nil, fresh))
	must(c.OpenRTCP(nil, freshReport))
	must(c.Open(nil, seal(7, 66000+rollovers<<16)))
	must(c.Open(nil, seal(8, 5+rollovers<<16))) // it began after the save
	refuse(old, oldReport)
	refuse(fresh, freshReport)
}
