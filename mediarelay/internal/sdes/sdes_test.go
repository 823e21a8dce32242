package sdes

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/pion/rtp"
	"github.com/pion/srtp/v3"
)

// peerKey is 30 bytes: a key and salt for AES-128 in counter mode.
const peerKey = "MDEyMzQ1Njc4OWFiY2RlZmdoaWprbG1ub3BxcnN0"

const cm80 = "AES_CM_128_HMAC_SHA1_80 inline:" + peerKey

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func choose(t testing.TB, values ...string) Crypto {
	t.Helper()
	c, ok := Choose(values)
	if !ok {
		t.Fatalf("none of %q is usable", values)
	}
	return c
}

func packet(ssrc uint32, sequence uint16, payload string) []byte {
	return must((&rtp.Packet{Header: rtp.Header{Version: 2, SSRC: ssrc, SequenceNumber: sequence}, Payload: []byte(payload)}).Marshal())
}

// endpoint returns what a peer makes of a crypto attribute, with pion alone.
func endpoint(value string, profile srtp.ProtectionProfile, options ...srtp.ContextOption) *srtp.Context {
	_, key, _ := strings.Cut(value, "inline:")
	master, size := must(base64.StdEncoding.DecodeString(key)), must(profile.KeyLen())
	return must(srtp.CreateContext(master[:size], master[size:], profile, options...))
}

var attributes = map[string]bool{
	"1 " + cm80: true,
	"7 aes_cm_128_hmac_sha1_32 INLINE:" + peerKey + "|2^31": true,
	"1 " + cm80 + "|2^20|1:4 WSH=128 -ignored":              true,
	"1 " + cm80 + " UNENCRYPTED_SRTCP":                      false,
	"1 " + cm80 + " KDR=4":                                  false,
	"1 " + cm80 + "|1:4;inline:" + peerKey + "|2:4":         false,
	"1 " + cm80 + "|256:1":                                  false,
	"1 " + cm80 + "|1:0":                                    false,
	"1 " + cm80[:len(cm80)-4]:                               false,
	"1 F8_128_HMAC_SHA1_80 inline:" + peerKey:               false,
	"x " + cm80: false,
	"":          false,
}

func TestChoose(t *testing.T) {
	for value, want := range attributes {
		if _, ok := Choose([]string{value}); ok != want {
			t.Errorf("%q: usable = %t", value, ok)
		}
	}
	var ring Keyring
	answer := ring.Answer(choose(t, "1 NULL_HMAC_SHA1_80 inline:"+peerKey, "5 "+cm80))
	if !strings.HasPrefix(answer, "5 AES_CM_128_HMAC_SHA1_80 inline:") || strings.Contains(answer, peerKey) {
		t.Errorf("answer = %q", answer)
	}
}

func TestEverySuiteWorksBothWays(t *testing.T) {
	profiles := []srtp.ProtectionProfile{
		srtp.ProtectionProfileAes128CmHmacSha1_80, srtp.ProtectionProfileAeadAes128Gcm, srtp.ProtectionProfileAeadAes256Gcm,
		srtp.ProtectionProfileAes256CmHmacSha1_80, srtp.ProtectionProfileAes128CmHmacSha1_32,
	}
	var ours, theirs Keyring
	report := []byte{0x80, 201, 0, 1, 0, 0, 0, 9}
	for i, offered := range ours.Offer() {
		answered := theirs.Offer()[i]
		c := must(ours.Cipher(choose(t, answered), nil))
		reads, writes := endpoint(offered, profiles[i]), endpoint(answered, profiles[i])
		plain := packet(1, 10, "speech")
		for name, got := range map[string][2][]byte{
			"RTP out":  {plain, must(reads.DecryptRTP(nil, must(c.Seal(nil, plain)), nil))},
			"RTP in":   {plain, must(c.Open(nil, must(writes.EncryptRTP(nil, plain, nil))))},
			"RTCP out": {report, must(reads.DecryptRTCP(nil, must(c.SealRTCP(nil, report)), nil))},
			"RTCP in":  {report, must(c.OpenRTCP(nil, must(writes.EncryptRTCP(nil, report, nil))))},
		} {
			if !bytes.Equal(got[0], got[1]) {
				t.Errorf("%s, %s: got %x", c.Suite(), name, got[1])
			}
		}
	}
}

func TestReplayedAndAlteredPacketsAreRefused(t *testing.T) {
	var ring Keyring
	c := must(ring.Cipher(choose(t, "1 "+cm80+"|2^31|1:2"), nil))
	peer := endpoint(cm80, srtp.ProtectionProfileAes128CmHmacSha1_80, srtp.MasterKeyIndicator([]byte{0, 1}))
	first, second := must(peer.EncryptRTP(nil, packet(1, 1, "a"), nil)), must(peer.EncryptRTP(nil, packet(1, 2, "b"), nil))
	report := must(peer.EncryptRTCP(nil, []byte{0x80, 201, 0, 1, 0, 0, 0, 1}, nil))
	must(c.Open(nil, first))
	must(c.OpenRTCP(nil, report))
	second[12] ^= 1

	// A new offer with the same key must not reopen the window.
	c = must(ring.Cipher(choose(t, "2 "+cm80+"|2^31|1:2"), c))
	for name, wire := range map[string][]byte{"replayed": first, "altered": second, "short": first[:5]} {
		if _, err := c.Open(nil, wire); err == nil {
			t.Errorf("a %s packet was accepted", name)
		}
	}
	if _, err := c.OpenRTCP(nil, report); err == nil {
		t.Error("a replayed report was accepted")
	}
}

func TestPacketsUnderThePreviousKeyStillOpen(t *testing.T) {
	var ring, other Keyring
	old := must(ring.Cipher(choose(t, "1 "+cm80), nil))
	c := must(ring.Cipher(choose(t, other.Offer()...), old))
	wire := must(endpoint(cm80, srtp.ProtectionProfileAes128CmHmacSha1_80).EncryptRTP(nil, packet(1, 1, "late"), nil))
	if _, err := c.Open(nil, wire); err != nil {
		t.Error(err)
	}
}

func TestNewKeyAfterAWrap(t *testing.T) {
	const profile = srtp.ProtectionProfileAes128CmHmacSha1_80
	for name, tt := range map[string]struct {
		before   []uint16
		keys     int
		rollover uint32
	}{
		"counter kept":              {[]uint16{65535, 0}, 1, 1},
		"counter reset":             {[]uint16{65535, 0}, 1, 0},
		"wrap between the keys":     {[]uint16{65535}, 1, 1},
		"a key that was never used": {[]uint16{65535, 0}, 2, 1},
	} {
		var ring Keyring
		c, peer := must(ring.Cipher(choose(t, "1 "+cm80), nil)), endpoint(cm80, profile)
		for _, sequence := range tt.before {
			must(c.Open(nil, must(peer.EncryptRTP(nil, packet(1, sequence, "old"), nil))))
		}
		late := must(peer.EncryptRTP(nil, packet(1, 1, "late"), nil))
		for range tt.keys {
			key := new(Keyring).Offer()[0]
			c, peer = must(ring.Cipher(choose(t, key), c)), endpoint(key, profile)
		}
		if _, err := c.Open(nil, late); err != nil && tt.keys == 1 {
			t.Errorf("%s: under the previous key: %v", name, err)
		}
		peer.SetROC(1, tt.rollover)
		for sequence := uint16(2); sequence < 5; sequence++ {
			plain := packet(1, sequence, "new")
			wire := must(peer.EncryptRTP(nil, plain, nil))
			if got, err := c.Open(nil, wire); err != nil || !bytes.Equal(got, plain) {
				t.Errorf("%s: number %d gave %x, %v", name, sequence, got, err)
			}
			if _, err := c.Open(nil, wire); err == nil {
				t.Errorf("%s: number %d was replayed", name, sequence)
			}
		}
	}
}

// With a payload of zeros, the ciphertext is the keystream itself.
func TestNoKeystreamIsUsedTwice(t *testing.T) {
	zeros := string(make([]byte, 16))
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 0))
		var ring Keyring
		c := must(ring.Cipher(choose(t, "1 "+cm80), nil))
		peer := endpoint(ring.Offer()[0], srtp.ProtectionProfileAes128CmHmacSha1_80)
		seen := make(map[string]bool)
		sequence := uint16(random.Uint32())
		const packets = 1000
		for range packets {
			switch roll := random.IntN(100); {
			case roll == 0:
				sequence = uint16(random.Uint32())
			case roll == 1:
				sequence -= 200
			case roll < 5:
				sequence -= uint16(random.IntN(4))
			default:
				sequence++
			}
			wire, err := c.Seal(nil, packet(1, sequence, zeros))
			if err != nil {
				continue
			}
			if seen[string(wire[12:28])] {
				t.Fatalf("seed %d: the keystream of number %d was used before", seed, binary.BigEndian.Uint16(wire[2:]))
			}
			seen[string(wire[12:28])] = true
			if _, err := peer.DecryptRTP(nil, wire, nil); err != nil {
				t.Fatalf("seed %d: the peer cannot follow: %v", seed, err)
			}
		}
		if len(seen) < packets*8/10 {
			t.Errorf("seed %d: only %d of %d packets were sent", seed, len(seen), packets)
		}
	}
}

func TestSequenceNumbersPassUnchangedAcrossAWrap(t *testing.T) {
	var ring Keyring
	c := must(ring.Cipher(choose(t, "1 "+cm80), nil))
	for _, sequence := range []uint16{65533, 65535, 0, 65534, 2, 1} {
		if got := binary.BigEndian.Uint16(must(c.Seal(nil, packet(1, sequence, "x")))[2:]); got != sequence {
			t.Errorf("number %d left as %d", sequence, got)
		}
	}
}

func TestSourcesAreBounded(t *testing.T) {
	var ring Keyring
	c := must(ring.Cipher(choose(t, "1 "+cm80), nil))
	peer := endpoint(cm80, srtp.ProtectionProfileAes128CmHmacSha1_80)
	for ssrc := range uint32(maxSources + 1) {
		_, sealErr := c.Seal(nil, packet(ssrc, 1, "x"))
		_, openErr := c.Open(nil, must(peer.EncryptRTP(nil, packet(ssrc, 1, "x"), nil)))
		if full := ssrc == maxSources; (sealErr != nil) != full || (openErr != nil) != full {
			t.Fatalf("SSRC %d: %v, %v", ssrc, sealErr, openErr)
		}
	}
}

func BenchmarkSealAndOpen(b *testing.B) {
	var ours, theirs Keyring
	out, in := must(ours.Cipher(choose(b, theirs.Offer()...), nil)), must(theirs.Cipher(choose(b, ours.Offer()...), nil))
	plain, wire, opened := packet(1, 0, strings.Repeat("x", 160)), make([]byte, 1500), make([]byte, 1500)
	b.ReportAllocs()
	for sequence := uint16(0); b.Loop(); sequence++ {
		binary.BigEndian.PutUint16(plain[2:], sequence)
		must(in.Open(opened, must(out.Seal(wire, plain))))
	}
}

func FuzzChoose(f *testing.F) {
	for value := range attributes {
		f.Add(value)
	}
	f.Fuzz(func(t *testing.T, value string) {
		c, ok := Choose([]string{value})
		if !ok {
			return
		}
		var ring Keyring
		if _, err := ring.Cipher(c, nil); err != nil {
			t.Errorf("a usable attribute gives no cipher: %v", err)
		}
		if answer := choose(t, ring.Answer(c)); answer.tag != c.tag || answer.suite != c.suite {
			t.Errorf("the answer to %q has tag %q and suite %s", value, answer.tag, answer.Suite())
		}
	})
}
