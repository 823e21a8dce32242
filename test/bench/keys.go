//go:build linux

package main

import (
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"regexp"

	"github.com/pion/srtp/v3"
)

const masterKeySize, masterSaltSize = 16, 14

// keys are one phone's SDES state.
type keys struct {
	suite, tag, own string
	profile         srtp.ProtectionProfile
	send, receive   *srtp.Context
}

// secure gives the two legs of a call different suites. With the same one,
// rtpengine would pass the keys on and the packets through, and do no cryptography.
func secure(caller *phone) {
	newKey := func() string {
		key := make([]byte, masterKeySize+masterSaltSize)
		rand.Read(key)
		return base64.StdEncoding.EncodeToString(key)
	}
	caller.keys = &keys{suite: "AES_CM_128_HMAC_SHA1_80", profile: srtp.ProtectionProfileAes128CmHmacSha1_80, own: newKey(), tag: "1"}
	caller.peer.keys = &keys{suite: "AES_CM_128_HMAC_SHA1_32", profile: srtp.ProtectionProfileAes128CmHmacSha1_32, own: newKey()}
}

func (k *keys) attribute() string {
	return fmt.Sprintf("a=crypto:%s %s inline:%s\r\n", k.tag, k.suite, k.own)
}

var cryptoLine = regexp.MustCompile(`a=crypto:(\d+) (\w+) inline:([\w+/]+)`)

// learn takes the relay's key for this suite from its SDP.
func (k *keys) learn(sdp string, peer *keys) error {
	for _, match := range cryptoLine.FindAllStringSubmatch(sdp, -1) {
		tag, suite, key := match[1], match[2], match[3]
		if suite != k.suite {
			continue
		}
		if key == peer.own {
			return errors.New("the relay passed on the other leg's key")
		}
		var sendErr, receiveErr error
		k.tag = tag
		k.send, sendErr = k.context(k.own)
		k.receive, receiveErr = k.context(key)
		return errors.Join(sendErr, receiveErr)
	}
	return fmt.Errorf("the relay's SDP has no key for %s", k.suite)
}

func (k *keys) context(inline string) (*srtp.Context, error) {
	key, err := base64.StdEncoding.DecodeString(inline)
	if err != nil || len(key) != masterKeySize+masterSaltSize {
		return nil, errors.New("the relay's key is malformed")
	}
	return srtp.CreateContext(key[:masterKeySize], key[masterKeySize:], k.profile)
}
