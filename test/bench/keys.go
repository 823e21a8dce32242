//go:build linux

package main

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"regexp"

	"github.com/pion/srtp/v3"
)

const masterKeySize, masterSaltSize = 16, 14

// keying is how a phone agrees on SRTP keys with the relay.
type keying interface {
	// describe returns the phone's transport profile and its lines of SDP.
	describe() (profile, attributes string)
	// learn reads the relay's SDP.
	learn(p *phone, sdp string)
}

// sdesKeys are one phone's keys by RFC 4568.
type sdesKeys struct {
	suite, tag string
	own        []byte
	profile    srtp.ProtectionProfile
}

// withSDES gives the two legs of a call different suites. With the same one,
// rtpengine would pass the keys on and the packets through, and do no cryptography.
func withSDES(caller *phone) {
	caller.keys = &sdesKeys{suite: "AES_CM_128_HMAC_SHA1_80", profile: srtp.ProtectionProfileAes128CmHmacSha1_80, own: newKey(), tag: "1"}
	caller.peer.keys = &sdesKeys{suite: "AES_CM_128_HMAC_SHA1_32", profile: srtp.ProtectionProfileAes128CmHmacSha1_32, own: newKey()}
}

func newKey() []byte {
	key := make([]byte, masterKeySize+masterSaltSize)
	rand.Read(key)
	return key
}

func (k *sdesKeys) describe() (profile, attributes string) {
	return "RTP/SAVP", fmt.Sprintf("a=crypto:%s %s inline:%s\r\n", k.tag, k.suite, base64.StdEncoding.EncodeToString(k.own))
}

// learn takes the relay's key for this suite. Forty characters are a key and its salt.
func (k *sdesKeys) learn(p *phone, sdp string) {
	match := regexp.MustCompile(`a=crypto:(\d+) ` + k.suite + ` inline:([\w+/]{40})[\s|]`).FindStringSubmatch(sdp)
	if match == nil {
		failf("the relay's SDP has no key for %s", k.suite)
	}
	key := must(base64.StdEncoding.DecodeString(match[2]))
	if bytes.Equal(key, p.peer.keys.(*sdesKeys).own) {
		failf("the relay passed on the other leg's key")
	}
	k.tag, p.send, p.receive = match[1], newContext(k.own, k.profile), newContext(key, k.profile)
}

func newContext(key []byte, profile srtp.ProtectionProfile) *srtp.Context {
	return must(srtp.CreateContext(key[:masterKeySize], key[masterKeySize:], profile))
}
