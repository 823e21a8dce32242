package sdes

import (
	"encoding/binary"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/srtp/v3"
)

func TestAStreamRestoredAfterALongHoldCanBeFollowed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ring, offered := new(Keyring), choose(t, "1 "+cm80)
		peer := endpoint(ring.Answer(offered), srtp.ProtectionProfileAes128CmHmacSha1_80, srtp.SRTPReplayProtection(64))
		c := must(ring.Cipher(offered, nil))
		if err := deliver(c, peer, 101); err != nil {
			t.Fatal(err)
		}
		time.Sleep(20 * time.Minute)
		c = restore(t, save(ring, c), new(Keyring))
		time.Sleep(time.Second)
		if err := deliver(c, peer, 102); err != nil {
			t.Error(err)
		}
	})
}

func TestALongJumpForwardIsNumberedOn(t *testing.T) {
	c := must(new(Keyring).Cipher(choose(t, "1 "+cm80), nil))
	for _, step := range []struct{ in, out uint16 }{{100, 100}, {3100, 3100}, {6101, 3101}, {6102, 3102}} {
		if got := binary.BigEndian.Uint16(must(c.Seal(nil, packet(7, step.in, "")))[2:]); got != step.out {
			t.Errorf("%d left as %d, want %d", step.in, got, step.out)
		}
	}
}
