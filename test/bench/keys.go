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

// keys are one phone's SDES state.
type keys struct {
	suite, tag    string
	own           []byte
	profile       srtp.ProtectionProfile
	send, receive *srtp.Context
}

// secure gives the two legs of a call different suites. With the same one,
// rtpengine would pass the keys on and the packets through, and do no cryptography.
func secure(caller *phone) {
	caller.keys = &keys{suite: "AES_CM_128_HMAC_SHA1_80", profile: srtp.ProtectionProfileAes128CmHmacSha1_80, own: newKey(), tag: "1"}
	caller.peer.keys = &keys{suite: "AES_CM_128_HMAC_SHA1_32", profile: srtp.ProtectionProfileAes128CmHmacSha1_32, own: newKey()}
}

func newKey() []byte {
	key := make([]byte, masterKeySize+masterSaltSize)
	rand.Read(key)
	return key
}

func (k *keys) attribute() string {
	return fmt.Sprintf("a=crypto:%s %s inline:%s\r\n", k.tag, k.suite, base64.StdEncoding.EncodeToString(k.own))
}

// learn takes the relay's key for this suite from its SDP. Forty characters are a key and its salt.
func (k *keys) learn(sdp string, peer *keys) {
	match := regexp.MustCompile(`a=crypto:(\d+) ` + k.suite + ` inline:([\w+/]{40})[\s|]`).FindStringSubmatch(sdp)
	if match == nil {
		failf("the relay's SDP has no key for %s", k.suite)
	}
	key := must(base64.StdEncoding.DecodeString(match[2]))
	if bytes.Equal(key, peer.own) {
		failf("the relay passed on the other leg's key")
	}
	k.tag, k.send, k.receive = match[1], k.context(k.own), k.context(key)
}

func (k *keys) context(key []byte) *srtp.Context {
	return must(srtp.CreateContext(key[:masterKeySize], key[masterKeySize:], k.profile))
}
